import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from plants_lightning.errors import InputError


def table(times):
    return "time,a\n" + "".join(f"{time},{index}\n" for index, time in enumerate(times))


def recording(module):
    data = module.split("predict")
    return data.times[0], data.series[0][:, 0]


@pytest.mark.parametrize(
    ("options", "second"),
    [
        ({"dayfirst": True}, "2024-02-02"),
        ({"dayfirst": False, "gaps": "keep"}, "2024-02-02"),
        ({"date_format": "%d/%m/%Y"}, "2024-02-02"),
    ],
)
def test_flags_settle_day_and_month(load, options, second):
    times, _ = recording(load(table(["01/02/2024", "02/02/2024"]), **options))
    first = "2024-02-01" if options.get("dayfirst", True) else "2024-01-02"
    assert_array_equal(times, np.array([first, second], "datetime64[D]"))


@pytest.mark.parametrize("step", ["15min", "D", "W", "28D", "MS", "ME", "QE", "YS"])
def test_gaps_on_a_grid_are_filled_and_reported(load, caplog, step):
    grid = pd.date_range("2023-01-01", periods=9, freq=step)
    times, values = recording(load(table(grid.delete([3, 4]))))
    assert_array_equal(times, grid.to_numpy())
    assert_array_equal(values, [0, 1, 2, np.nan, np.nan, 3, 4, 5, 6])
    assert "Gaps in time: 1, of 2 steps" in caplog.text


def test_jitter_is_no_gap(load):
    exact = np.delete(np.arange(200) * 0.02, 50)
    jittered = exact + np.random.default_rng(0).uniform(-0.002, 0.002, len(exact))
    times, values = recording(load(table(jittered)))
    assert np.flatnonzero(np.isnan(values)).tolist() == [50]
    assert_allclose(times, np.arange(200) * 0.02, atol=0.003)


def test_irregular_times_are_reported_and_kept(load, caplog):
    irregular = np.cumsum(np.random.default_rng(0).exponential(size=100))
    times, values = recording(load(table(irregular)))
    assert_array_equal(times, irregular)
    assert_array_equal(values, np.arange(100))
    assert "irregular" in caplog.text and "not filled" in caplog.text


def test_a_huge_gap_is_refused_or_kept_on_request(load, caplog):
    content = table([1, 2, 3, 4, 10**12])
    with pytest.raises(InputError, match=r"between 4 and 1000000000000.*--data\.gaps keep"):
        load(content)
    assert_array_equal(recording(load(content, gaps="keep"))[1], np.arange(5))
    assert "not filled" in caplog.text


def test_filled_steps_have_no_label(load):
    module = load("time,a,anomaly\n1,5,0\n2,6,1\n4,7,0\n5,7,0\n")
    assert module.split("predict").labels[0].tolist() == [0, 1, -1, 0, 0]


@pytest.mark.parametrize(
    ("duplicates", "expected"),
    [("first", [0, 1, 3]), ("last", [0, 2, 3]), ("mean", [0, 1.5, 3]), ("keep", [0, 1, 2, 3])],
)
def test_repeated_times(load, duplicates, expected):
    content = table([1, 2, 2, 3])
    with pytest.raises(InputError, match=r"row 4 repeats the time 2 .*row 3.*--data\.duplicates"):
        load(content)
    assert_array_equal(recording(load(content, duplicates=duplicates))[1], expected)


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_daylight_saving(load, day):
    zoned = pd.date_range(day, periods=12, freq="30min", tz="Europe/Paris")
    with_offsets = load(table(zoned))
    local = load(table(zoned.tz_localize(None)), timezone="Europe/Paris")
    for module in (with_offsets, local):
        times, values = recording(module)
        assert_array_equal(times, zoned.tz_convert(None).to_numpy())
        assert_array_equal(values, np.arange(12))


def test_days_of_23_hours_are_regular(load, caplog):
    days = pd.date_range("2024-03-28", periods=6, tz="Europe/Paris")
    assert_array_equal(recording(load(table(days)))[1], np.arange(6))
    assert not caplog.text


@pytest.mark.parametrize("mark", ":.")
def test_date_and_clock_columns_are_joined(load, mark):
    content = "Date;Time;a\n16/12/2006;23:59:00;1\n17/12/2006;00:00:00;2\n"
    times, _ = recording(load(content.replace(":", mark)))
    assert_array_equal(times, np.array(["2006-12-16T23:59", "2006-12-17T00:00"], "datetime64[m]"))


def test_times_of_day_are_seconds_until_midnight(load):
    assert recording(load(table(["9:00:01", "9:00:02"])))[0].tolist() == [32401, 32402]
    with pytest.raises(InputError, match=r"row 3.*next day"):
        load(table(["23:59:59", "00:00:00"]))


def test_durations_are_seconds(load):
    durations = pd.to_timedelta([86_399, 86_400, 86_401], unit="s")
    assert recording(load(table(durations)))[0].tolist() == [86_399, 86_400, 86_401]


def test_nanosecond_counts_stay_exact(load):
    counts = [1_700_000_000_000_000_001 + step for step in range(3)]
    assert recording(load(table(counts)))[0].tolist() == counts


def test_t_is_the_time_only_if_it_counts(load):
    assert load("t,a\n0,5\n1,3\n2,4\n").schema.channels == ("a",)
    assert load("T,a\n20.1,5\n20.7,3\n19.9,4\n").schema.channels == ("T", "a")
