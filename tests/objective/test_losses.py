import numpy as np
import pytest
import torch
from torch.nn import functional

from plants_lightning.objective import losses

from . import reference
from .reference import normal


@pytest.mark.parametrize("temperature", [1.0, 0.05])
def test_contrastive_loss_matches_equations_3_and_4(temperature):
    vectors, targets = normal(3, 6, 4), normal(3, 6, 6, seed=1).tanh()
    expected = [
        reference.cross_entropy(v, s, temperature)
        for v, s in zip(vectors.numpy(), targets.numpy(), strict=True)
    ]
    assert losses.soft_contrastive_loss(vectors, targets, temperature) == pytest.approx(
        np.mean(expected)
    )


def test_invalid_rows_stay_out_of_the_contrastive_loss():
    vectors, targets = normal(6, 4), normal(6, 6, seed=1)
    masked = losses.soft_contrastive_loss(vectors, targets, valid=torch.arange(6) < 4)
    torch.testing.assert_close(masked, losses.soft_contrastive_loss(vectors[:4], targets[:4, :4]))
    assert losses.soft_contrastive_loss(vectors[:1], targets[:1, :1]) == 0


def test_view_loss_is_info_nce():
    vectors = normal(8, 4)
    logits = (vectors @ vectors.T).fill_diagonal_(-torch.inf)
    expected = functional.cross_entropy(logits, torch.arange(8).roll(4))
    torch.testing.assert_close(losses.view_loss(vectors, torch.ones(8, dtype=bool)), expected)


def test_centred_cosine_gives_cosines_about_the_mean():
    vectors = normal(5, 4) + 7
    scaled = losses.centred_cosine(vectors, torch.ones(5, dtype=bool), 0.1)
    unit = functional.normalize(vectors - vectors.mean(0), dim=1)
    torch.testing.assert_close(scaled @ scaled.T, unit @ unit.T / 0.1, atol=1e-4, rtol=0)
