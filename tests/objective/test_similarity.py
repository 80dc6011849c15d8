import numpy as np
import pytest
import torch

from plants_lightning.objective import similarity
from plants_lightning.objective.similarity import max_cross_correlation, relative_distance

from . import reference
from .reference import normal


@pytest.mark.parametrize("window", [1, 2, 20, 128, 131, 160])
@pytest.mark.parametrize("block", [64, 1 << 18])
def test_mxcorr_matches_equation_2_in_any_blocks(window, block, monkeypatch):
    monkeypatch.setattr(similarity, "_CPU_BLOCK", block)
    patches = normal(2, 4, window, 3)
    patches[0, 1, :, 0] = 0.1
    patches[0, 2, window // 2 :] = torch.nan
    patches[1, 0, :, 2] = torch.nan
    expected = np.stack([reference.similarities(group) for group in patches.numpy()])
    np.testing.assert_allclose(max_cross_correlation(patches.float()), expected, atol=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_mxcorr_properties(seed):
    window = (7, 30, 150)[seed % 3]
    patches = normal(40, window, 2, seed=seed)
    base = max_cross_correlation(patches)
    assert base.abs().max() <= 1
    assert torch.equal(base, base.T)
    torch.testing.assert_close(base.diagonal(), torch.ones(40))
    shifted = torch.stack([patch.roll(lag, 0) for lag, patch in enumerate(patches)])
    scaled = patches * (3 * normal(40, 1, 2)).exp() + 1e3 * normal(40, 1, 2, seed=1)
    for changed in (shifted, scaled, patches.float() * 1e30, patches.float() * 1e-30):
        torch.testing.assert_close(max_cross_correlation(changed), base, atol=1e-5, rtol=0)


def test_distance_is_relative_to_the_mean_distance():
    patches = normal(5, 6, 2)
    squared = torch.cdist(patches.flatten(1), patches.flatten(1)) ** 2
    torch.testing.assert_close(
        relative_distance(patches, torch.ones(5, dtype=bool)), squared / squared.mean()
    )
