import numpy as np
import pytest
import torch
from torch.nn import functional

from plants_lightning.errors import InputError
from plants_lightning.nn.convolution import padded_convolution, tap_convolution
from plants_lightning.nn.pooling import rich_pool
from plants_lightning.objective import losses, similarity
from plants_lightning.objective.batches import plan_batch
from plants_lightning.objective.patch_pooling import pool_patches
from plants_lightning.objective.periods import dominant_windows
from plants_lightning.objective.similarity import max_cross_correlation, relative_distance
from tests.support import small_model

from . import reference

PAPER = {"cosine_temperature": None, "distance_weight": 0, "standardise_transitions": False}


def normal(*shape, seed=0):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)


@pytest.mark.parametrize("length", [3, 8, 37, 64])
@pytest.mark.parametrize("k", [1, 3, 30])
def test_windows_match_equation_1(length, k):
    x = normal(3, length, 2, seed=length)
    assert dominant_windows(x.float(), k) == reference.windows(x.numpy(), k)


def test_windows_ignore_padding_gaps_and_offset():
    time = torch.arange(96.0)
    x = (1e4 + 2 * torch.sin(time * torch.pi / 6) + torch.sin(time * torch.pi / 16))[None, :, None]
    x[0, 40:44] = torch.nan
    assert dominant_windows(functional.pad(x, (0, 0, 0, 31), value=torch.nan), 2) == [12, 32]


def test_two_steps_have_no_period():
    with pytest.raises(InputError, match="at least 3"):
        dominant_windows(torch.ones(1, 2, 1), 1)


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


@pytest.mark.parametrize("alone", [False, True])
def test_objective_matches_equations_3_to_7(alone):
    model = (
        small_model(alpha=0.3, lambda_=0.6, encode_patches=alone, causal=False, **PAPER)
        .double()
        .eval()
    )
    x = normal(4, 22, 2)
    terms = model.objective(model.encoders, plan_batch(x, 3, [5, 8], 100), None)

    @torch.no_grad()
    def encode(values, span):
        values = torch.from_numpy(values)
        return [
            (e(values[:, span]) if alone else e(values)[:, span]).numpy()
            for e in model.encoders.values()
        ]

    def head(vector):
        return model.objective.heads["transition"](torch.from_numpy(vector)).detach().numpy()

    for name, value in reference.objective(x.numpy(), encode, head, [5, 8], 0.3, 0.6).items():
        assert terms[name].item() == pytest.approx(value, rel=1e-5), name


def test_bounded_global_term_compares_interleaved_patches():
    model = small_model(alpha=0, lambda_=1, max_patches=4, **PAPER).double().eval()
    x = normal(1, 28, 2)
    u = model.encoders["state"](x).view(7, 4, -1).amax(1).detach().numpy()
    patches = x.view(7, 4, 2).numpy()
    even, odd = (
        reference.cross_entropy(u[g::2], reference.similarities(patches[g::2]), 1 / 3)
        for g in (0, 1)
    )
    loss = model.objective(model.encoders, plan_batch(x, 3, [4], 100), None)["loss"]
    assert loss.item() == pytest.approx((4 * even + 3 * odd) / 7, rel=1e-5)


@pytest.mark.parametrize("dilation", [1, 4, 9, 20])
@pytest.mark.parametrize("causal", [True, False])
@pytest.mark.parametrize("convolve", [tap_convolution, padded_convolution])
def test_convolution_equals_conv1d_in_value_and_gradient(dilation, causal, convolve):
    inputs = [t.requires_grad_() for t in (normal(10, 3, 4), normal(3, 4, 5, seed=1), normal(5))]
    x, weight, bias = inputs
    lags, order, padding = (
        ((0, dilation, 2 * dilation), [2, 1, 0], (2 * dilation, 0))
        if causal
        else ((0, dilation, -dilation), [1, 0, 2], (dilation, dilation))
    )
    padded = functional.pad(x.permute(1, 2, 0), padding)
    expected = functional.conv1d(
        padded, weight[order].permute(2, 1, 0), bias, dilation=dilation
    ).permute(2, 0, 1)
    result, grad = convolve(x, weight, bias, lags), normal(10, 3, 5, seed=2)
    torch.testing.assert_close(result, expected)
    torch.testing.assert_close(
        torch.autograd.grad(result, inputs, grad), torch.autograd.grad(expected, inputs, grad)
    )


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


def test_rich_pooling_by_hand():
    z = torch.tensor([1.0, 3, 2, 6, 99]).view(1, 5, 1)
    features = rich_pool(z, torch.arange(5)[None] < 4, torch.tensor([[2.0]]))
    assert features[0].tolist() == pytest.approx([6, 1, 3, 7 / 3, 0.5, 1, 3, 2, 6, 1, 3, 2, 6])
