import numpy as np
import pandas as pd
import pytest

from plants_lightning.datamodules import (
    NABDataModule,
    SKABDataModule,
    TSBADDataModule,
    YahooDataModule,
)
from plants_lightning.errors import InputError
from tests.datamodules.zoo import edit_lines, replace
from tests.miniature import write_nab, write_skab, write_tsb_ad, write_yahoo

SPEED, WINDOWS = "data/realTraffic/speed.csv", "labels/combined_windows.json"


def standardised(values, half):
    return (values - np.nanmean(values[:half])) / np.nanstd(values[:half])


def test_nab_is_halved_scaled_by_its_first_half_and_flagged_in_its_windows(tmp_path):
    data = NABDataModule(write_nab(tmp_path))
    train, test = data.split("train"), data.split("test")
    assert train.ids == test.ids == ["realTraffic/speed", "realTweets/volume"]
    assert (test.starts, data.split("val")) == ([450, 450], None)
    assert (data.schema.delay, data.schema.preparation) == (7, "standardise")
    expected = standardised(pd.read_csv(tmp_path / SPEED)["value"].to_numpy(), 450)
    np.testing.assert_allclose(test.series[0][:, 0], expected, atol=1e-5)
    np.testing.assert_array_equal(train.series[0], test.series[0][:450])
    assert np.flatnonzero(test.labels[0]).tolist() == [675, 676, 677, 678, 679]


def test_nab_keeps_file_order_and_reports_odd_timestamps(tmp_path, caplog):
    edit_lines(write_nab(tmp_path) / SPEED, lambda lines: [*lines[:4], lines[1], *lines[4:]])
    test = NABDataModule(tmp_path).split("test")
    assert test.times[0][3] == test.times[0][0] and test.series[0][3] == test.series[0][0]
    assert "1 repeat timestamps, 1 are unevenly spaced and 1 step back" in caplog.text


@pytest.mark.parametrize(
    ("series", "expected"),
    [
        ("realTweets", ["volume"]),
        (["vol*", "artificialWithAnomaly/art.csv"], ["art", "volume"]),
        ("*", ["art", "speed", "volume"]),
    ],
)
def test_series_are_chosen_by_folder_name_or_pattern(tmp_path, series, expected):
    ids = NABDataModule(write_nab(tmp_path), series).split("test").ids
    assert [name.split("/")[1] for name in ids] == expected


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda root: edit_lines(root / SPEED, lambda lines: lines[:500]), "no row in its anomaly"),
        (lambda root: replace(root / WINDOWS, "speed", "pace"), "no entry for realTraffic/speed"),
        (lambda root: replace(root / WINDOWS, "{", ""), "pairs of ISO times"),
    ],
)
def test_damaged_nab_files_are_named(tmp_path, damage, message):
    damage(write_nab(tmp_path))
    with pytest.raises(InputError, match=message):
        NABDataModule(tmp_path).setup("fit")


def test_a_pattern_that_matches_nothing_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"No series matches 'taxi'.*realTweets"):
        NABDataModule(write_nab(tmp_path), ["speed", "taxi"]).setup("fit")


def test_real_nab(real_data):
    test = NABDataModule(real_data("nab")).split("test")
    halves = zip(test.labels, test.starts, strict=True)
    assert len(test) == 47
    assert sum(half > 400 and flags[half:].any() for flags, half in halves) == 41
    taxi = test.labels[test.ids.index("realKnownCause/nyc_taxi")]
    assert (len(taxi), taxi.sum()) == (10320, 1035)


def test_yahoo_reads_both_layouts_and_skips_the_summaries(tmp_path):
    write_yahoo(tmp_path / "ydata-labeled-time-series-anomalies-v1_0")
    data = YahooDataModule(tmp_path, cold_start=True)
    test = data.split("test")
    names = [name.split("/")[1] for name in test.ids]
    assert names == ["real_1", "synthetic_1", "A3Benchmark-TS1", "A4Benchmark-TS1"]
    assert (data.schema.delay, data.schema.cold_start) == (3, True)
    for flags in test.labels:
        assert np.flatnonzero(flags).tolist() == [300, 301, 302, 303, 304]


@pytest.mark.parametrize("difference", [True, False])
def test_yahoo_differences_only_what_is_not_stationary(tmp_path, difference):
    test = YahooDataModule(write_yahoo(tmp_path), difference=difference).split("test")
    level, trend = (pd.read_csv(tmp_path / f"{name}.csv")["value"] for name in test.ids[:2])
    expected = [level, trend.diff() if difference else trend]
    for found, values in zip(test.series[:2], expected, strict=True):
        np.testing.assert_allclose(found[:, 0], standardised(values.to_numpy(), 200), atol=1e-5)


def test_yahoo_sorts_rows_and_reports_gaps(tmp_path, caplog):
    file = write_yahoo(tmp_path) / "A1Benchmark/real_1.csv"
    edit_lines(file, lambda lines: [lines[0], *lines[:2:-1], lines[1]])
    test = YahooDataModule(tmp_path, "A1Benchmark").split("test")
    assert test.times[0][:3].tolist() == [1, 3, 4] and test.labels[0].argmax() == 299
    assert test.series[0][299] > 5
    assert "gaps in time in ['A1Benchmark/real_1']" in caplog.text


@pytest.mark.parametrize(("flag", "message"), [("2", "flag 2"), ("", "row 2, column 'is_anomaly'")])
def test_yahoo_refuses_other_flags(tmp_path, flag, message):
    replace(write_yahoo(tmp_path) / "A1Benchmark/real_1.csv", ",0\n", f",{flag}\n")
    with pytest.raises(InputError, match=message):
        YahooDataModule(tmp_path).setup("fit")


def test_tsb_ad_trains_on_the_part_that_a_name_gives_and_widens_narrow_series(tmp_path, caplog):
    data = TSBADDataModule(write_tsb_ad(tmp_path, widths=(1, 3)))
    test = data.split("test")
    assert (test.starts, data.split("train").lengths().tolist()) == ([150, 150], [150, 150])
    assert data.schema.anomaly_protocol == "tsb_ad"
    written = pd.read_csv(min(tmp_path.rglob("*.csv")))
    np.testing.assert_allclose(test.series[0][:, 0], standardised(written["0"], 150), atol=1e-5)
    np.testing.assert_array_equal(test.labels[0], written["Label"])
    assert np.isnan(test.series[0][:, 1:]).all() and not np.isnan(test.series[1]).any()
    assert "from 1 to 3 channels" in caplog.text


def test_a_tsb_ad_file_that_ends_within_its_normal_part_is_named(tmp_path):
    with pytest.raises(InputError, match=r"first 150 steps of 001_WSD.* leave no others"):
        TSBADDataModule(write_tsb_ad(tmp_path, steps=100)).setup("fit")


def test_skab_trains_on_400_rows_and_keeps_both_labels_out_of_the_channels(tmp_path):
    data = SKABDataModule(write_skab(tmp_path), series="valve1")
    test = data.split("test")
    assert (test.ids, test.starts, test.series[0].shape) == (["valve1/0"], [400], (640, 8))
    assert np.flatnonzero(test.labels[0]).tolist() == [480, 481, 482, 483, 484]
