import pytest
import torch

from plants_lightning.objective.patch_pooling import pool_patches

from .reference import normal


@pytest.mark.parametrize(("how", "pool"), [("max", torch.amax), ("mean", torch.mean)])
def test_patch_pooling_equals_a_loop_over_observed_steps(how, pool):
    z, observed = normal(2, 11, 3).requires_grad_(), torch.arange(22).view(2, 11) % 4 != 1
    for window, pooled in zip([3, 11], pool_patches(z, observed, [3, 11], how), strict=True):
        rows = [
            [pool(s[m], 0) for s, m in zip(a.split(window), b.split(window), strict=True)]
            for a, b in zip(z, observed, strict=True)
        ]
        expected = torch.stack([torch.stack(row) for row in rows])
        torch.testing.assert_close(pooled, expected)
        gradients = [
            torch.autograd.grad(v.square().sum(), z, retain_graph=True) for v in (pooled, expected)
        ]
        torch.testing.assert_close(*gradients)
