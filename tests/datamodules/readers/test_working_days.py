from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from plants_lightning.data import Schema
from plants_lightning.tasks.forecasting.panel.calendar import cycle_lengths
from plants_lightning.tasks.forecasting.tables import future_keys

from .writers import Reading, lines, noise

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
    assert len(read(WORKING_DAYS, replace(five_days, working_days=False)).values) == 40
    every_day = read(pd.date_range("2024-01-01", periods=30), five_days)
    assert "has steps at weekends" in every_day.warnings


@pytest.mark.parametrize("rows", [30, 3])
def test_forecasts_pass_over_weekends(read, rows):
    found = read(WORKING_DAYS[-rows:], read(WORKING_DAYS).schema)
    (keys,) = future_keys(found.split, [rows], 6, found.schema)
    assert_array_equal(keys["time"], pd.bdate_range("2024-02-12", periods=6))
