"""Answers for data that keeps to a local clock, to opening hours, or to days with a sale."""

import numpy as np
import pandas as pd
import pytest

import plants_lightning
from tests.support import quick_fit

ZONE = "Europe/Vienna"


def commuters(times):
    noise = np.random.default_rng(0).normal(size=len(times))
    return pd.DataFrame({"time": times, "riders": 10 + 50 * (times.hour == 8) + noise})


@pytest.mark.parametrize("change", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("days_after", [-1, 3])
def test_the_morning_peak_keeps_its_hour_when_the_clocks_change(change, days_after):
    end = pd.Timestamp(change) + pd.Timedelta(days=days_after)
    frame = commuters(pd.date_range(end=end, periods=24 * 30, freq="h", tz=ZONE))
    answers = quick_fit(frame, horizons=[72]).predict(frame)
    assert list(answers.time) == list(pd.date_range(end, periods=73, freq="h", tz=ZONE)[1:])
    assert str(answers.time.dt.tz) == ZONE
    assert answers.time[answers.riders > 35].dt.hour.tolist() == [8, 8, 8]


@pytest.mark.parametrize("settings", [{"task": "anomaly"}, {"task": "states"}])
def test_answers_for_each_step_come_in_the_zone_of_the_data(settings):
    frame = commuters(pd.date_range("2024-03-20", periods=400, freq="h", tz=ZONE))
    predictor = quick_fit(frame, **settings)
    for data in (frame, frame.set_index("time")):
        times = predictor.predict(data).time
        assert [time.isoformat() for time in times] == [time.isoformat() for time in frame.time]


def test_a_shop_is_not_forecast_on_a_day_when_only_the_others_are_open():
    days = pd.date_range("2024-01-01", periods=140)
    visits = np.random.default_rng(0).poisson(50, len(days))
    frame = pd.concat(pd.DataFrame({"id": name, "date": days, "visits": visits}) for name in "ab")
    frame = frame[(frame.id == "a") | (frame.date.dt.dayofweek != 2)]
    answers = quick_fit(frame, horizons=[14]).predict(frame)
    closed = (answers.id == "b") & (answers.time.dt.dayofweek == 2)
    assert closed.sum() == 2
    assert answers.visits.isna().equals(closed)
    assert answers.warning.str.contains("time of the week").equals(closed)


def test_odd_series_get_dates_like_the_others():
    days = pd.date_range("2024-01-01", periods=63)
    rows = {"usual": slice(60), "new": [59], "odd": [3, 20, 22, 41, 59]}
    frame = pd.concat(
        pd.DataFrame({"id": name, "date": days[kept], "sales": days[kept].dayofweek + 3.0})
        for name, kept in rows.items()
    )
    answers = quick_fit(frame, horizons=[3]).predict(frame)
    assert list(answers.time) == 3 * list(days[60:])


def test_a_saved_model_remembers_what_an_absent_row_means(tmp_path):
    days, generator = pd.date_range("2023-01-01", periods=400), np.random.default_rng(0)
    sold = (generator.random(400) < 0.3) * generator.integers(2, 7, 400)
    frame = pd.DataFrame({"date": days, "sold": sold})[sold > 0]
    quick_fit(frame, horizons=[14], gaps="zero", resample="1D").save(tmp_path / "model.ckpt")
    answers = plants_lightning.load(tmp_path / "model.ckpt").predict(frame)
    assert answers.sold_mean.mean() == pytest.approx(sold.mean(), rel=0.4)
