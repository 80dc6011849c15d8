"""The base model as a member of the fitted ensemble."""

import io

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from plants_lightning.data import Split
from plants_lightning.forecasts import PanelForecaster
from plants_lightning.inference.base_network import BaseNetwork
from plants_lightning.nn.quantile_head import MEDIAN
from plants_lightning.tasks.forecasting.panel.backtests import Backtester
from plants_lightning.tasks.forecasting.panel.continuation import continued
from tests.support import quick_fit, seasonal

from .test_forecaster import mae, with_driver


def test_it_learns_what_made_up_series_lack():
    values = np.sin(np.arange(9000) * 2 * np.pi / 5)  # with a period that it is not told
    origins, leads = np.arange(8900, 8950), np.arange(1, 4)

    def error(network):
        (quantiles,) = network.forecast([values], [origins], leads, (1, 1))
        return np.abs(quantiles[..., MEDIAN] - values[origins[:, None] + leads]).mean()

    before = error(BaseNetwork.of())
    assert error(continued([values[:8900]], (1, 1), 30)) < 0.93 * before
    assert error(BaseNetwork.of()) == before


def test_it_does_not_train_on_the_steps_that_weigh_it():
    values = seasonal(800, 1, noise=2)
    other = np.vstack([values[:600], values[600:] + 1])
    first, second = (
        PanelForecaster(None, 12, base_steps=3).fit(Split([x], starts=[600])).fitted.network
        for x in (values, other)
    )
    torch.testing.assert_close(first.state_dict(), second.state_dict(), rtol=0, atol=0)


def test_its_medians_take_over_where_demand_is_rare():
    random = np.random.default_rng(0)
    demand = list((random.random((8, 300, 1)) < 0.2) * (1.0 + random.poisson(2, (8, 300, 1))))
    assert mae(demand, 7, base_steps=0) < 0.9 * mae(demand, 7)


def test_it_does_not_undo_a_known_covariate():
    settings = {"targets": [0], "known": [1]}
    alone = mae([with_driver(3)], 6, **settings)
    assert mae([with_driver(3)], 6, base_steps=2, **settings) < 1.05 * alone


@pytest.mark.parametrize("horizon", [12, 200])
def test_a_backtest_is_the_forecast_of_its_day(horizon):
    values = seasonal(1200, 2, noise=2)
    head = PanelForecaster(None, horizon, base_steps=0).fit(values[:900])
    (history,) = head.histories(Split([values], starts=[950]))
    (backtest,) = Backtester(history, head.fitted, 0.8).run(np.array([949, 990]))
    assert len(head.fitted.weights) == 6
    assert_allclose(
        np.array(backtest.forecast)[:, :, 0].transpose(0, 2, 1), head.predict(values[:950]), 1e-4
    )


def test_a_saved_fit_keeps_what_it_learned():
    values = seasonal(800, 1, noise=2)
    head = PanelForecaster(None, 12, base_steps=3).fit(values)
    torch.save(head.state_dict(), file := io.BytesIO())
    state = torch.load(io.BytesIO(file.getvalue()), weights_only=True)
    again = PanelForecaster(None, 12).load_state_dict(state)
    assert_array_equal(again.predict(values), head.predict(values))


def test_a_fit_builds_on_it_in_place_of_the_embeddings():
    fitted = quick_fit(seasonal(600), horizons=12).head.forecaster.fitted
    assert fitted.network is not None and "embeddings" not in fitted.inputs_used()
