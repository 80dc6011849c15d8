import numpy as np
import pytest

from plants_lightning import heads
from plants_lightning.data import Split
from tests.support import seasonal
from tests.tasks.helpers import reloaded


def forecasters(model):
    return {
        "linear": heads.LinearForecaster([4, 12]),
        "ours": heads.Forecaster(model, [4, 12]),
        "paper": heads.EmbeddingRidge(model, [4, 12]),
    }


@pytest.mark.parametrize("kind", ["linear", "ours", "paper"])
def test_forecasts_continue_the_series_in_its_units(recording_model, kind):
    x = seasonal()
    x[100:110] = np.nan
    head = reloaded(
        forecasters(recording_model)[kind].fit(x[:800]), forecasters(recording_model)[kind]
    )
    for horizon in (4, 7, 12):
        np.testing.assert_allclose(
            head.predict(x[:850], horizon),
            x[850 : 850 + horizon],
            atol=3 if kind == "paper" else 1.2,
        )


@pytest.mark.parametrize("kind", ["linear", "ours", "paper"])
def test_errors_equal_forecasting_from_each_history_alone(recording_model, kind):
    x = seasonal()
    x[890, 0] = np.nan
    head = forecasters(recording_model)[kind].fit(x[:800])
    errors = [
        (head.predict(x[: t + 1], 4) - x[t + 1 : t + 5]) / head.deviation for t in range(870, 896)
    ]
    expected = [np.nanmean(np.square(errors)), np.nanmean(np.abs(errors))]
    np.testing.assert_allclose(head.errors(Split([x], starts=[870]))[0], expected, rtol=1e-3)


def test_our_forecaster_follows_a_level_shift_and_the_paper_protocol_does_not(recording_model):
    x = seasonal(1500)
    x[850:] += 40
    errors = {
        k: h.fit(x[:800]).errors(Split([x], starts=[1300]))[1, 0]
        for k, h in forecasters(recording_model).items()
    }
    assert errors["ours"] < 0.01 < 1 < errors["paper"]
