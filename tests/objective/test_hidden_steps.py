"""The loss of the base model, and the module that trains on it."""

import numpy as np
import pytest
import torch
from scipy.stats import expon

from plants_lightning import PLanTS
from plants_lightning.errors import InputError
from plants_lightning.inference.base_network import BaseNetwork
from plants_lightning.nn.quantile_head import LEVELS, MEDIAN
from plants_lightning.objective.hidden_steps import quantile_loss
from tests.support import StepRecord, fit, small_model


def test_the_true_quantiles_leave_nothing_to_learn():
    truth = torch.tensor(expon.ppf(np.linspace(0.0005, 0.9995, 1000)))

    def slope(values):
        quantiles = torch.tensor(values, requires_grad=True)
        quantile_loss(quantiles.expand(1000, -1), truth, torch.ones(1000)).backward()
        return quantiles.grad.abs().max()

    assert slope(expon.ppf(LEVELS)) < slope(1.2 * expon.ppf(LEVELS)) / 20


def test_untrained_it_repeats_the_last_value_and_interpolates():
    network, values = BaseNetwork.of(small_model(1, folded=True)), np.array([1, 4, 2, 6.0])
    (ahead,) = network.forecast([values], [np.array([3])], np.array([1, 5]), (1, 1))
    assert ahead[0, :, MEDIAN].tolist() == [6, 6]
    filled = network.fill([np.r_[values, np.nan, np.nan, 0, 3]], (1, 1))[0]
    np.testing.assert_allclose(filled[:, MEDIAN], [4, 2], rtol=1e-6)


@pytest.mark.parametrize("steps", [1, 2, 7, 224, 225, 900])
def test_every_weight_gets_a_finite_gradient_at_any_length(steps):
    x = torch.randn(3, steps, 2, generator=torch.Generator().manual_seed(0))
    x[0], x[1, :, 0], record = torch.nan, 5, StepRecord()
    fit(small_model(folded=True), x, steps=6, callbacks=[record])
    assert all(g.isfinite().all() for step in record.steps for g in step["gradients"].values())


def test_it_finds_the_period_and_learns_to_use_it():
    wave = torch.sin(2 * torch.pi * (torch.arange(120) + torch.arange(8)[:, None]) / 12)
    model, record = small_model(1, folded=True, learning_rate=0.02), StepRecord()
    fit(model, wave[..., None], steps=25, callbacks=[record])
    assert record.steps[0]["windows"] == [12]
    values = wave[0].numpy()
    (ahead,) = BaseNetwork.of(model).forecast(
        [values], [np.array([107])], np.arange(1, 13), (12, 1)
    )
    assert np.abs(ahead[0, :, MEDIAN] - values[108:]).mean() < 0.25  # the last value has 0.7


@pytest.mark.parametrize("settings", [{"causal": False}, {"state_encoder": torch.nn.Linear(1, 4)}])
def test_settings_that_a_folded_model_cannot_follow(settings):
    with pytest.raises(InputError, match="folded model"):
        PLanTS(1, folded=True, **settings)
