import io

import numpy as np
import pytest
import torch

from plants_lightning.data import Split
from plants_lightning.errors import InputError
from plants_lightning.features.calendar_cycles import cycle_lengths
from plants_lightning.features.seasons import (
    find_season,
    naive_period,
    seasonal_naive,
)
from plants_lightning.forecasts import PanelForecaster
from plants_lightning.tasks.forecasting.panel.backtests import Backtester
from plants_lightning.tasks.forecasting.panel.scores import score
from tests.support import seasonal, small_model


def dates(count, unit):
    return (np.datetime64("2020-01", unit) + np.arange(count)).astype("datetime64[s]")


def scores_of(series, horizon, times=None, **settings):
    """Fit on four fifths of each series, and score the rest."""
    split = Split(series, times=times)
    cuts = 4 * split.lengths() // 5
    head = PanelForecaster(None, horizon, **settings).fit(split.stretch(None, cuts))
    return head, score(head, split.stretch(cuts, split.lengths()), [horizon])


def mae(*args, **settings):
    return scores_of(*args, **settings)[1].by_series("mae").mean()


def test_each_series_of_a_panel_is_forecast_on_its_own_scale():
    series = [size * seasonal(500, 1, seed, noise=2) for seed, size in enumerate([1e-3, 1, 1e6])]
    _, scores = scores_of(series, 24)
    assert (scores.scaled_errors() < 0.85 * scores.scaled_errors("naive_")).all()


def test_a_change_of_unit_changes_only_the_unit():
    series = [seasonal(400, 1, seed) for seed in range(2)]
    plain = PanelForecaster(None, 12).fit(series).predict(series[0])
    scaled = PanelForecaster(None, 12).fit([1e-5 * series[0], series[1]]).predict(1e-5 * series[0])
    np.testing.assert_allclose(1e5 * np.array(scaled), plain, rtol=1e-3)


def test_a_series_is_forecast_in_a_batch_as_it_is_alone():
    """With two targets, and a known, a past and a static covariate that all have an effect."""
    random, series, times = np.random.default_rng(0), [], []
    for number, steps in enumerate([160, 120, 160, 160, 120, 160]):
        known, past = random.normal(size=(2, steps))
        targets = seasonal(steps, 2, number) + np.c_[3 * known, 5 * np.roll(past, 1)]
        targets[random.random(targets.shape) < 0.03] = targets[-4:] = np.nan
        targets[-5] = 50
        series.append(np.c_[(1 + number) * targets, known, past, np.full(steps, number)])
        times.append(dates(steps + number % 3, "h")[number % 3 :])
    split = Split(series, ids=list("abcdef"), times=times)
    head = PanelForecaster(None, 4, [0, 1], [2], base_steps=2).fit(split)
    assert {"known covariates", "past covariates"} <= set(head.fitted.inputs_used())
    alone = [head.forecasts(split.take([index]))[0] for index in range(len(split))]
    np.testing.assert_allclose(head.forecasts(split), alone, rtol=1e-4)
    test = split.stretch(split.lengths() - 30, split.lengths())
    errors = [score(head, test.take([index]), [4]).scaled_errors()[0] for index in range(6)]
    np.testing.assert_allclose(score(head, test, [4]).scaled_errors(), errors, rtol=1e-3)


def test_five_years_of_months_give_their_season_and_trend():
    steps = np.arange(72)
    clean = 100 + steps + 20 * np.sin(steps * np.pi / 6)
    values = (clean + np.random.default_rng(0).normal(0, 2, 72))[:60, None]
    split = Split([values], times=[dates(60, "M")])
    forecast = PanelForecaster(None, 12).fit(split).predict(split)
    assert np.abs(forecast.values[:, 0] - clean[60:]).mean() < 4  # seasonal naive is 12 off


@pytest.mark.parametrize("steps", [1, 5, 48])
def test_a_new_series_is_forecast_at_its_own_level(steps):
    head = PanelForecaster(None, 24).fit([seasonal(500, 1, seed) for seed in range(2)])
    new = 100 * seasonal(72, 1, seed=5)
    values, lower, upper = head.predict(new[:steps])
    assert np.abs(values - new[steps : steps + 24]).mean() < (60 if steps == 48 else 1200)
    assert np.isnan(lower).all() if steps == 1 else (lower < upper).all()


def with_driver(effect, seed=0, steps=600, lag=0):
    """A target, and a covariate that moves it `lag` steps later."""
    driver = np.random.default_rng(seed + 50).normal(size=(steps, 1))
    return np.hstack([seasonal(steps, 1, seed) + effect * np.roll(driver, lag), driver])


def test_a_known_covariate_moves_the_forecast_at_its_step():
    values = with_driver(3)
    head = PanelForecaster(None, 12, known=[1]).fit(values)
    values[-12:] = np.nan, 0
    calm = head.predict(values).values
    values[-7, 1] = 1
    change = head.predict(values).values - calm
    np.testing.assert_allclose(change[:, 0], 3 * (np.arange(12) == 5), atol=0.5)


def test_only_a_known_covariate_is_read_ahead():
    series = [with_driver(3)]
    assert mae(series, 12, known=[1]) < 0.5
    assert mae(series, 12, targets=[0]) > 2


def test_a_past_covariate_that_leads_the_target_is_used():
    values = with_driver(3, steps=1200, lag=6)
    assert mae([values], 6, targets=[0]) < 0.4 * mae([values[:, :1]], 6)


def test_a_static_covariate_tells_a_new_series_which_effect_to_expect():
    def shop(kind, seed):
        return np.column_stack([with_driver(3 * kind, seed, 300), np.full(300, kind)])

    series = [shop(kind, seed) for seed, kind in enumerate([1, -1] * 3)]
    head = PanelForecaster(None, 4, targets=[0], known=[1]).fit(series)
    assert head.fitted.panel.static.tolist() == [2]
    for kind in (1, -1):
        new = shop(kind, 9)[:28]
        new[-4:, :2] = [[np.nan, 0]] * 4
        calm = head.predict(new).values
        new[-4:, 1] = 1
        assert (kind * (head.predict(new).values - calm) > 1).all()


def test_the_calendar_gives_the_turn_of_the_month():
    days = dates(900, "D")
    day_of_month = (days - days.astype("datetime64[M]")) / np.timedelta64(1, "D")
    values = 20 + 3 * np.cos(2 * np.pi * day_of_month / 30.4) + 9 * (np.arange(900) % 7 == 0)
    values = (values + np.random.default_rng(0).normal(0, 1, 900))[:, None]
    head, scores = scores_of([values], 28, [days])
    assert "day of the month" in head.fitted.inputs_used()
    assert scores.by_series("mae").item() < 1


@pytest.mark.parametrize("coverage", [0.5, 0.8, 0.95])
def test_intervals_cover_their_share_in_small_and_large_series(coverage):
    series = [10.0**seed * seasonal(1200, 1, seed, noise=1 + seed) for seed in range(3)]
    _, scores = scores_of(series, 6, coverage=coverage)
    np.testing.assert_allclose(scores.by_series("covered"), coverage, atol=0.06)


def test_intervals_widen_with_the_lead_of_a_random_walk():
    walk = np.random.default_rng(0).normal(size=(2000, 1)).cumsum(axis=0) - 100
    _, lower, upper = PanelForecaster(None, 16).fit(walk).predict(walk)
    assert 2.5 < ((upper - lower)[-1] / (upper - lower)[0]).item() < 6


def test_a_series_falls_back_to_seasonal_naive_where_that_validates_better():
    exact = np.tile(np.random.default_rng(0).normal(size=24), 25)[:, None]
    exact[300:] = exact[300:][::-1]  # a lasting change of shape, which averages blur
    split = Split([exact, *(seasonal(600, 1, seed, 3) for seed in range(4))])
    head = PanelForecaster(None, 24).fit(split)
    assert list(head.fitted.fallbacks) == ["0"]
    np.testing.assert_allclose(head.predict(split.take([0])).values, exact[-24:])
    other = split.series[1]  # a history without an id is not taken for the first series
    assert not np.allclose(head.predict(other).values, other[-24:])


def test_counts_are_never_forecast_below_zero():
    counts = np.random.default_rng(0).poisson(0.3, (400, 1)).astype(float)
    forecast = PanelForecaster(None, 7).fit(counts).predict(counts)
    assert forecast.lower.min() == 0 and 0 < forecast.values.mean() < 0.5


def test_constant_gappy_and_empty_targets():
    values = seasonal(400, 4)
    values[:, 1], values[::3, 2], values[:, 3] = 7, np.nan, np.nan
    forecast = PanelForecaster(None, 24).fit(values).predict(values)
    np.testing.assert_allclose(np.array(forecast)[..., 1], 7, rtol=1e-6)
    assert np.abs(forecast.values - seasonal(424, 4, noise=0)[400:])[:, [0, 2]].mean() < 1
    assert np.isnan(forecast.values[:, 3]).all()


def test_one_wild_value_does_not_spoil_the_other_series():
    series = [seasonal(400, 1, seed) for seed in range(3)]
    series[0][-1] = 1e7
    forecast = PanelForecaster(None, 24).fit(series).predict(series[1])
    assert np.abs(forecast.values - seasonal(424, 1, noise=0)[400:]).mean() < 0.3


def test_a_backtest_never_sees_what_follows_its_origin():
    values = seasonal(500, 3)
    head = PanelForecaster(small_model(3).eval(), 12, targets=[0], known=[1]).fit(values[:400])

    def from_step_420(series):
        (history,) = head.histories(Split([series], starts=[400]))
        (backtest,) = Backtester(history, head.fitted, 0.8).run(np.arange(399, 488))
        return np.array(backtest.forecast)[:, :, :22]

    before = from_step_420(values)
    values[421:, [0, 2]] *= -3
    np.testing.assert_allclose(from_step_420(values), before, rtol=1e-4)


def test_the_naive_scores_are_those_worked_out_by_hand():
    values = seasonal(500, 1)[:, 0]
    _, scores = scores_of([values[:, None]], 1)
    changes = np.abs(values[24:] - values[:-24])
    wanted = changes[-100:].mean() / changes[:-100].mean()
    assert scores.scaled_errors("naive_").item() == pytest.approx(wanted)


def test_a_saved_fit_loads_without_unpickling():
    split = Split([with_driver(3)], times=[dates(600, "h")])
    head, file = PanelForecaster(None, 12, known=[1]).fit(split), io.BytesIO()
    torch.save(head.state_dict(), file)
    state = torch.load(io.BytesIO(file.getvalue()), weights_only=True)
    restored = PanelForecaster(None, 1).load_state_dict(state)
    np.testing.assert_array_equal(restored.predict(split), head.predict(split))


def test_seasons_come_from_the_calendar_or_the_values():
    noise = np.random.default_rng(0).normal(size=(1, 900))
    wave = noise + 3 * np.sin(np.arange(900) * 2 * np.pi / 17)
    assert find_season([noise], []) == 1
    cycles = cycle_lengths(dates(900, "D"))
    assert find_season([noise], cycles) == 7
    assert find_season([wave], cycles) == find_season([wave], []) == 17
    assert (naive_period([wave], 17, 5), naive_period([noise.cumsum(1)], 17, 5)) == (17, 1)
    repeated = seasonal_naive(np.arange(10.0)[None], np.array([1, 9]), np.arange(1, 5), 3)
    assert repeated[0].tolist() == [[1, 0, 1, 1], [7, 8, 9, 7]]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"horizon": 0}, "horizon must be"),
        ({"horizon": 3, "coverage": 80}, "coverage"),
        ({"horizon": 3, "targets": [2]}, "indices below 2"),
        ({"horizon": 3, "targets": [0], "known": [0]}, "different indices"),
        ({"horizon": 3, "known": [0, 1]}, "at least one target"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        PanelForecaster(None, **settings).fit(seasonal(100))


def backtest(values, seen, origins, **settings):
    head = PanelForecaster(small_model(values.shape[1]), 7, **settings).fit(values[:seen])
    (history,) = head.histories(Split([values], starts=[seen]))
    (found,) = Backtester(history, head.fitted, 0.8).run(origins)
    return np.stack([*found.forecast, found.mean])


@pytest.mark.parametrize("launch", [0, 200, 320, 400])
def test_no_forecast_reads_the_values_after_its_origin(launch):
    values = seasonal(420, noise=2)
    values[:launch] = 0
    other = values.copy()
    other[360:] = 1000 * seasonal(60, seed=1)
    ours, theirs = (backtest(each, 300, np.arange(299, 360)) for each in (values, other))
    np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("step", [3, 300, 560, 590, 599])
@pytest.mark.parametrize("spike", [1e6, -9999])
def test_one_spike_spoils_neither_the_forecast_nor_its_interval(step, spike):
    values, truth = seasonal(600, 1, noise=1), seasonal(624, 1, noise=0)[600:]
    values[step] = spike
    forecast = PanelForecaster(None, 24).fit(values).predict(values)
    assert np.abs(forecast.values - truth).mean() < 0.5
    assert 2 < (forecast.upper - forecast.lower).mean() < 4


def test_a_far_level_that_lasts_is_followed():
    values = seasonal(600, 1, noise=1)
    head = PanelForecaster(None, 6).fit(values)
    values[-4:] += 1000
    assert head.predict(values).values[0, 0] > 300


def test_the_mean_of_intermittent_demand_adds_up_and_that_of_a_smooth_series_is_its_forecast():
    generator = np.random.default_rng(0)
    demand = (generator.random((30, 200, 1)) < 0.1) * (1.0 + generator.poisson(2, (30, 200, 1)))
    smooth = seasonal(200, 1)
    head = PanelForecaster(None, 14).fit([*demand, smooth])
    forecasts, means = zip(*map(head.predict_with_mean, demand), strict=True)
    assert np.mean(means) == pytest.approx(demand.mean(), rel=0.15)
    assert np.mean([each.values for each in forecasts]) < 0.6 * demand.mean()
    forecast, mean = head.predict_with_mean(smooth)
    assert mean == pytest.approx(forecast.values, rel=0.02)
