import numpy as np
import pytest
import torch

from tests.inference.helpers import GAPPY, X, close, trained
from tests.support import fit, small_model


@pytest.fixture(scope="module")
def causal():
    return trained(block_layers=2)


@pytest.mark.parametrize("seed", range(4))
def test_the_future_changes_no_past_embedding(causal, seed):
    generator = np.random.default_rng(seed)
    cut, changed = generator.integers(1, 59), GAPPY.copy()
    changed[:, cut:] = generator.choice([np.nan, 1e3, -5], changed[:, cut:].shape)
    before, after = causal.encode(GAPPY, None), causal.encode(changed, None)
    close(before[:, :cut], after[:, :cut])
    assert not np.allclose(before[:, cut], after[:, cut])


def test_taps_that_only_saw_padding_stay_off():
    fit(model := small_model(depth=6), X[:, :10])
    before = model.encode(X, None)
    with torch.no_grad():
        model.averaged.encoders["state"].layers[4].weight[1:] += 1
    close(model.encode(X, None), before)
