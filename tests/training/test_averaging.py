"""The weights of the steps in the average, and the balance of the embedding's two parts."""

import numpy as np
import pytest
import torch
from lightning import Callback

from tests.support import fit, small_model, waves

X = torch.from_numpy(waves()[0])
WINDOW = 8


def spread(z):
    """Of (n, time, features): the root mean variance of its patches' maxima."""
    vectors = z.unflatten(1, (-1, WINDOW)).amax(dim=2).flatten(0, 1)
    return float(vectors.var(dim=0, correction=0).mean().sqrt())


class Spreads(Callback):
    def __init__(self):
        self.steps = []

    @torch.no_grad()
    def on_before_optimizer_step(self, run, model, optimizer):
        batch = X.split(8)[run.global_step % 3]
        self.steps.append(
            [spread(e(model.averaged.scaler(batch))) for e in model.encoders.values()]
        )


def lopsided(**settings):
    """A model whose transition encoder gives values 30 times too large."""
    model = small_model(windows=[WINDOW], mask_probability=0, **settings)
    with torch.no_grad():
        for layer in model.encoders["transition"].exits.values():
            layer.weight *= 30
    return model


@torch.no_grad()
def test_the_transition_part_is_scaled_by_the_ratio_of_the_mean_spreads():
    model, record = lopsided(learning_rate=0.02), Spreads()
    with torch.enable_grad():
        fit(model, X, steps=5, callbacks=[record])
    state, transition = np.mean(record.steps, axis=0)
    np.testing.assert_allclose(model.averaged.spreads, [state, transition], rtol=1e-4)
    u, v = (e(model.averaged.scaler(X)) for e in model.averaged.encoders.values())
    expected = torch.cat([u, v * (state + 1e-3) / (transition + 1e-3)], dim=-1)
    torch.testing.assert_close(model.encode(X, pooling=None), expected, atol=1e-4, rtol=1e-3)


class Weights(Callback):
    def __init__(self):
        self.steps = []

    def on_train_batch_end(self, run, model, *args):
        self.steps.append(model.encoders["state"].entry.weight.detach().numpy().copy())


@pytest.mark.parametrize(
    ("power", "shares"), [(0, [1, 1, 1, 1, 1]), (1, [1, 2, 3, 4, 5]), (3, [1, 4, 10, 20, 35])]
)
def test_later_steps_count_for_more_in_the_weights_and_the_spreads(power, shares):
    model = lopsided(learning_rate=0.02, averaging_power=power)
    weights, spreads = Weights(), Spreads()
    fit(model, X, steps=5, callbacks=[weights, spreads])
    for mean, record in (
        (model.averaged.encoders["state"].entry.weight, weights),
        (model.averaged.spreads, spreads),
    ):
        expected = np.average(record.steps, axis=0, weights=shares)
        np.testing.assert_allclose(mean, expected, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("balance", [True, False])
def test_neither_part_swamps_the_other_unless_balancing_is_off(balance):
    fit(model := lopsided(balance_parts=balance), X, steps=6)
    state, transition = (spread(model.encode(X, None, part)) for part in ("state", "transition"))
    if balance:
        assert transition / state == pytest.approx(1, abs=0.1)
    else:
        assert transition / state > 10


def test_the_parts_are_balanced_even_if_every_batch_holds_a_wild_reading():
    x = X.clone()
    x[::8, 5, 0] = 1e6
    fit(model := lopsided(), x, steps=6)
    state, transition = (spread(model.encode(X, None, part)) for part in ("state", "transition"))
    assert 0.3 < transition / state < 3  # unbalanced, it is above 10
