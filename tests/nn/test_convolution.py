import pytest
import torch
from torch.nn import functional

from plants_lightning.nn.convolution import padded_convolution, tap_convolution
from tests.objective.reference import normal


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


@pytest.mark.skipif(not torch.backends.mkldnn.is_available(), reason="only oneDNN keeps the layout")
@pytest.mark.parametrize("batch", [1, 3])
def test_the_channels_stay_last_in_memory(batch):
    x = normal(batch, 600, 64).float().transpose(0, 1)
    y = tap_convolution(functional.gelu(x), torch.ones(3, 64, 64), torch.ones(64), (0, 1, -1))
    assert y.transpose(0, 1).is_contiguous()
