"""Each channel's mean, deviation and range."""

import numpy as np

from plants_lightning.data.channel_statistics import channel_statistics, summarise_channels


def test_the_summary_of_more_data_than_its_sample_leaves_out_wild_readings_only():
    random = np.random.default_rng(0)
    values = random.normal(5, 2, (400_000, 4))
    values[[7, 300_000], 0] = 1e30, -1e9
    values[:, 1] = random.lognormal(size=len(values))  # a heavy tail
    values[:, 2] = np.arange(len(values)) == 9  # a rare flag
    values[::50, 3] = 1e4  # frequent events
    summary, (mean, deviation) = summarise_channels([values]), channel_statistics([values])
    np.testing.assert_array_equal(summary.wild, [1e30, np.nan, np.nan, np.nan])
    np.testing.assert_allclose([summary.mean[0], summary.deviation[0]], [5, 2], rtol=0.02)
    np.testing.assert_array_equal(summary.mean[1:], mean[1:])
    np.testing.assert_array_equal(summary.deviation[1:], deviation[1:])
    np.testing.assert_array_equal(summary.high[1:], values[:, 1:].max(axis=0))
