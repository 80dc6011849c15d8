from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from plants_lightning.data import Schema
from plants_lightning.data.calendar import WEEKEND
from plants_lightning.data.opening_hours import closed_spans
from plants_lightning.errors import InputError
from plants_lightning.features.calendar_cycles import cycle_lengths
from plants_lightning.tasks.forecasting.tables import times_ahead
from tests.datamodules.readers.writers import Reading, lines, noise

WORKING_DAYS = pd.bdate_range("2024-01-01", periods=30)  # six weeks, up to Friday 9 February


@pytest.fixture
def read(write):
    def read(dates, expected=None, **options):
        rows = zip(dates, noise(len(dates)), strict=True)
        return Reading(write("date,a\n" + lines(rows)), expected, **options)

    return read


def test_monday_follows_friday(read):
    found = read(WORKING_DAYS)
    assert_array_equal(found.split.times[0], WORKING_DAYS)
    assert not found.warnings
    assert Schema.from_dict(found.schema.to_dict()).working_days
    assert cycle_lengths(found.split.times[0])[0] == 5


@pytest.mark.parametrize("holiday", [7, 9, 10])
def test_a_holiday_is_a_gap_of_one_step(read, holiday):
    found = read(WORKING_DAYS.delete(holiday))
    assert_array_equal(found.split.times[0], WORKING_DAYS)
    assert np.flatnonzero(np.isnan(found.values)).tolist() == [holiday]


def test_weekends_are_filled_on_request(read):
    found = read(WORKING_DAYS, gaps="fill")
    assert (len(found.values), found.schema.working_days) == (40, False)


def test_one_weekend_without_rows_is_an_outage(read):
    assert len(read(WORKING_DAYS[:10]).values) == 12


def test_weekly_rows_are_not_working_days(read):
    found = read(WORKING_DAYS[::5])
    assert (len(found.values), found.schema.working_days) == (6, False)


def test_new_data_follows_the_training_data(read):
    five_days = read(WORKING_DAYS).schema
    assert len(read(WORKING_DAYS[3:7], five_days).values) == 4
    released = replace(five_days, calendar=None)  # as older checkpoints have it
    assert len(read(WORKING_DAYS, released).values) == 30
    assert len(read(WORKING_DAYS, replace(released, working_days=False)).values) == 40
    every_day = read(pd.date_range("2024-01-01", periods=30), five_days)
    assert "has steps at weekends" in every_day.warnings


@pytest.mark.parametrize("rows", [30, 3])
def test_forecasts_pass_over_weekends(read, rows):
    found = read(WORKING_DAYS[-rows:], read(WORKING_DAYS).schema)
    (times,) = times_ahead(found.split, [rows], 6, found.schema)
    assert_array_equal(times, pd.bdate_range("2024-02-12", periods=6))


def ahead(found, horizon):
    (times,) = times_ahead(found.split, found.split.lengths(), horizon, found.schema)
    return pd.DatetimeIndex(found.split.calendar.zoned(times))


OPENING_HOURS = {
    "office": ("h", lambda t: (t.hour >= 9) & (t.hour <= 17) & (t.dayofweek < 5)),
    "lunch break": ("30min", lambda t: np.isin(t.hour, [8, 9, 10, 11, 14, 15, 16])),
    "short saturday": ("h", lambda t: (t.hour >= 8) & (t.hour < 19 - 6 * (t.dayofweek == 5))),
    "night club": ("h", lambda t: (t.hour >= 21) | (t.hour < 4)),
    "exchange": ("5min", lambda t: (t.hour * 60 + t.minute >= 570) & (t.hour < 16)),
    "no sundays": ("D", lambda t: t.dayofweek < 6),
    "friday and saturday off": ("D", lambda t: ~np.isin(t.dayofweek, [4, 5])),
    "market days": ("D", lambda t: np.isin(t.dayofweek, [1, 3, 5])),
}


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize("end", ["2024-03-08", "2024-03-28"])  # about a change of the clock
@pytest.mark.parametrize("name", OPENING_HOURS)
def test_closed_steps_are_neither_filled_nor_forecast(read, name, end, zone):
    step, is_open = OPENING_HOURS[name]
    times = pd.date_range("2024-01-03", "2024-04-30", freq=step, tz=zone)
    times = times[is_open(times)]
    past = times[times < pd.Timestamp(end, tz=zone)]
    found = read(past.delete(12), timezone=zone)
    assert np.flatnonzero(np.isnan(found.values)).tolist() == [12]
    assert list(found.split.calendar.zoned(found.split.times[0])) == list(past)
    future = times[len(past) :][:200]
    assert list(ahead(found, len(future))) == list(future)
    assert Schema.from_dict(found.schema.to_dict()) == found.schema


@pytest.mark.parametrize(("step", "rows"), [("h", 100), ("h", 600), ("D", 30), ("D", 200)])
def test_rows_that_are_absent_by_chance_close_nothing(step, rows):
    times = pd.date_range("2024-01-01", periods=rows, freq=step).to_numpy()
    draws = np.random.default_rng(0).random((100, rows))
    closed = [closed_spans([times[draw > share]]) for draw in draws for share in (0.05, 0.3, 0.6)]
    assert np.mean([bool(spans) for spans in closed]) < 0.02


def test_hours_that_pass_over_weekends_are_no_working_days(read):
    hours = pd.date_range("2024-01-01", periods=600, freq="h")
    schema = read(hours[hours.dayofweek < 5]).schema
    assert (schema.calendar.closed, schema.working_days) == (WEEKEND, False)


def test_a_day_and_a_week_count_their_open_steps(read):
    step, is_open = OPENING_HOURS["office"]
    times = pd.date_range("2024-01-01", periods=600, freq=step)
    found = read(times[is_open(times)]).split
    assert cycle_lengths(found.times[0], found.calendar)[:2] == [9, 45]


@pytest.mark.parametrize(
    "frequency",
    [
        "MS",
        "ME",
        "BMS",
        "BME",
        "WOM-2TUE",
        "QS",
        "BQE",
        "YS",
        "BYE",
        "4W",
        pd.offsets.LastWeekOfMonth(weekday=4),
    ],
    ids=str,
)
def test_months_keep_their_rule(read, frequency):
    dates = pd.date_range("1980-01-01", periods=52, freq=frequency)
    found = read(dates[:40].delete(9))
    assert_array_equal(found.split.times[0], dates[:40])
    assert_array_equal(ahead(found, 12), dates[40:])


@pytest.mark.parametrize("frequency", ["MS", "ME", "QS", "YE"])
@pytest.mark.parametrize("late", [11, 29])
def test_a_row_that_is_a_day_late_moves_no_other(read, frequency, late):
    dates = pd.date_range("1980-01-01", periods=36, freq=frequency)
    found = read(dates[:30] + pd.to_timedelta(1 * (np.arange(30) == late), "D"))
    assert (len(found.values), found.schema.time_step.unit) == (30, "months")
    assert_array_equal(ahead(found, 6), dates[30:])


@pytest.mark.parametrize(
    ("frequency", "spelling"),
    [
        *[("h", "%Y%m%d%H"), ("D", "%Y%m%d"), ("D", "%Y%j"), ("MS", "%Y%m"), ("MS", "%m/%Y")],
        *[("MS", "%YM%m"), ("W-MON", "%G-W%V"), ("W-MON", "%GW%V"), ("W-MON", "%G%V")],
        *[("QS", "Q{} %Y"), ("QS", "%Y-Q{}"), ("QS", "%Y{}"), ("min", "%Y%m%d%H%M")],
    ],
)
def test_packed_and_named_periods_are_dates(write, frequency, spelling):
    dates = pd.date_range("2020-11-30", periods=70, freq=frequency)
    cells = [date.strftime(spelling).format(date.quarter) for date in dates]
    found = Reading(write("time,a\n" + lines(zip(cells, noise(70), strict=True))))
    assert_array_equal(found.split.times[0], dates)
    assert not found.warnings


@pytest.mark.parametrize("first", [20_111, 201_901, 2_020_001, 1_700_000_000])
def test_a_counter_is_no_date(write, first):
    found = Reading(write("time,a\n" + lines(enumerate(noise(42), first))))
    assert found.split.times[0].tolist() == list(range(first, first + 42))


@pytest.mark.parametrize("step", ["15min", "h", "6h", "D"])
@pytest.mark.parametrize("start", ["2024-03-20", "2024-10-16"])
@pytest.mark.parametrize("has_offsets", [True, False])
def test_a_change_of_the_clock_is_no_gap_and_no_repeat(read, step, start, has_offsets):
    if step in ("6h", "D"):  # these keep their hours, and shorter steps their length
        times = pd.date_range(start, periods=100, freq=step).tz_localize("Europe/Paris")
    else:
        times = pd.date_range(start, periods=1300, freq=step, tz="Europe/Paris")
    past, options = times[:-5], {} if has_offsets else {"timezone": "Europe/Paris"}
    found = read(past if has_offsets else past.tz_localize(None), **options)
    assert not found.warnings
    assert_array_equal(found.split.times[0], past.tz_convert(None))
    assert [t.isoformat() for t in ahead(found, 5)] == [t.isoformat() for t in times[-5:]]


def test_the_autumn_hour_may_be_logged_once(read):
    found = read(pd.date_range("2023-10-28", periods=48, freq="h"), timezone="Europe/Vienna")
    assert np.flatnonzero(np.isnan(found.values)).tolist() == [27]


def test_the_hour_that_spring_skips_is_refused(read):
    with pytest.raises(InputError, match=r"2024-03-31T02:00.* was skipped"):
        read(pd.date_range("2024-03-30", periods=48, freq="h"), timezone="Europe/Vienna")


@pytest.mark.parametrize(
    "damage",
    [{"zone": "../x"}, {"zone": 3}, {"closed": [[5, 2]]}, {"closed": [[0, 604_800]]}, {"a": 1}],
)
def test_a_damaged_calendar_is_refused(read, damage):
    saved = read(WORKING_DAYS).schema.to_dict()
    with pytest.raises(InputError, match="calendar"):
        Schema.from_dict(saved | {"calendar": saved["calendar"] | damage})


@pytest.mark.parametrize("hours", [range(24), range(8, 18)])
@pytest.mark.parametrize("early", [[0, 1], [1, 0, 0, -1, 2]])
def test_a_clock_that_is_at_times_early_closes_no_hours_and_opens_none(load, hours, early):
    times = pd.date_range("2024-03-04", periods=24 * 15, freq="h")
    times = times[times.hour.isin(hours)]
    times -= pd.to_timedelta(np.resize(early, len(times)), "s")
    data = load(
        pd.DataFrame({"time": times, "a": np.sin(np.arange(len(times)))}).to_csv(index=False)
    )
    assert len(data.require("predict").series[0]) == len(times)
    assert data.schema.time_step.size == 3600 and not data.notes.warnings()
