"""The shipped network, on series of any size."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from plants_lightning.inference.base_network import BaseNetwork, bounds_of, mean_of
from plants_lightning.nn.quantile_head import LEVELS, MEDIAN
from plants_lightning.storage.checkpoints import BASE_CHECKPOINT
from tests.support import seasonal

HOURS, LEADS = (24, 168), np.arange(1, 25)


def forecast(values, origins=None):
    origins = np.array(origins or [len(values) - 1])
    return BaseNetwork.of().forecast([np.asarray(values, float)], [origins], LEADS, HOURS)[0]


def test_the_file_is_small():
    assert BASE_CHECKPOINT.stat().st_size < 2e6


def test_a_forecast_is_the_same_in_any_company():
    long, short, origins = seasonal(5000, 1)[:, 0], seasonal(40, 1)[:, 0], [30, 3071, 3072, 4900]
    together = BaseNetwork.of().forecast(
        [long, short], [np.array(origins), np.array([39])], LEADS, HOURS
    )
    assert_allclose(together[0], [forecast(long[: end + 1])[0] for end in origins], rtol=1e-5)
    assert_allclose(together[1], forecast(short), rtol=1e-5)


def test_intervals_hold_their_share_of_a_noisy_wave():
    values, origins = seasonal(3000, 1, noise=2)[:, 0], list(range(500, 2900, 24))
    quantiles, truth = forecast(values, origins), values[np.add.outer(origins, LEADS)]
    lower, upper = bounds_of(quantiles, 0.8)
    assert 0.74 < ((lower < truth) & (truth < upper)).mean() < 0.86
    assert np.abs(quantiles[..., MEDIAN] - truth).mean() < 1.1 * 2 * np.sqrt(2 / np.pi)


def test_too_few_values_give_no_interval_or_no_forecast():
    nothing, one, flat = forecast([np.nan, 3, 3], [0, 1, 2])
    assert np.isnan(nothing).all() and (flat == 3).all()
    assert (one[:, MEDIAN] == 3).all() and np.isnan(bounds_of(one, 0.8)).all()


def test_a_value_from_long_ago_is_not_forgotten():
    assert (forecast(np.r_[7, 7, np.full(4000, np.nan)]) == 7).all()


def test_gaps_all_along_a_recording_are_filled_in_their_places():
    values = seasonal(8000, 1)[:, 0]
    missing = (np.arange(8000) + 5) % 1000 < 30
    filled = BaseNetwork.of().fill([np.where(missing, np.nan, values)], HOURS)[0]
    assert np.abs(filled[:, MEDIAN] - values[missing]).max() < 2.5  # the wave's swing is 10


@pytest.mark.parametrize("coverage", [0.3, 0.8, 0.99])
def test_the_bounds_and_mean_of_a_gaussian(coverage):
    quantiles = norm.ppf(LEVELS, 5, 2)
    assert_allclose(bounds_of(quantiles, coverage), norm.interval(coverage, 5, 2))
    assert mean_of(quantiles) == pytest.approx(5)


def test_gaps_are_filled_in_a_batch_as_they_are_alone():
    random, network = np.random.default_rng(0), BaseNetwork.of()
    series = [np.sin(np.arange(n) / 4) + random.normal(0, 0.1, n) for n in (30, 400, 12, 90, 90)]
    for values in series:
        values[random.random(len(values)) < 0.2] = np.nan
    series[0][:3] = series[1][-3:] = series[2][:] = series[3][-2:] = np.nan
    for values, found in zip(series, network.fill(series, HOURS), strict=True):
        np.testing.assert_allclose(found, network.fill([values], HOURS)[0], atol=1e-4)
