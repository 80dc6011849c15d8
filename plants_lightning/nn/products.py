"""Large matrix products on a CPU, as convolutions of one tap.

PyTorch gives float32 products to MKL and convolutions to oneDNN. On AMD's processors only the
second uses the widest instructions, and is about three times as fast.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

_LEAST_MULTIPLICATIONS = 1 << 21  # below this, setting up a convolution costs more than it saves


class StepLinear(nn.Linear):
    """`nn.Linear`, for inputs with many rows."""

    def forward(self, x: Tensor) -> Tensor:
        """(..., in_features) -> (..., out_features)."""
        return linear(x, self.weight, self.bias)


def linear(x: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
    """As `functional.linear`."""
    if not _suits_convolution(x, len(weight)):
        return functional.linear(x, weight, bias)
    image = x.reshape(1, -1, 1, x.shape[-1]).permute(0, 3, 1, 2)
    products = functional.conv2d(image, weight.reshape(*weight.shape, 1, 1), bias)
    return products.permute(0, 2, 3, 1).reshape(*x.shape[:-1], -1)


def best_products(rolled: Tensor, others: Tensor) -> Tensor:
    """The greatest dot product over the lags, of each of `rolled` with each of `others`.

    Args:
        rolled: (rows, a, lags, size).
        others: (rows, b, size).

    Returns:
        (rows, a, b).
    """
    rows, count, lags, size = rolled.shape
    if not _suits_convolution(rolled, others.shape[1]):
        products = torch.bmm(rolled.contiguous().view(rows, -1, size), others.transpose(1, 2))
        return products.view(rows, count, lags, -1).amax(dim=2)
    image = rolled.permute(1, 2, 0, 3).reshape(1, count, lags, -1).permute(0, 3, 1, 2)
    products = functional.conv2d(image, others.reshape(-1, size, 1, 1), groups=rows)
    return products.permute(0, 2, 3, 1).amax(dim=2).view(count, rows, -1).transpose(0, 1)


def _suits_convolution(x: Tensor, outputs: int) -> bool:
    if torch.compiler.is_compiling() or not torch.backends.mkldnn.is_available():
        return False
    is_plain = x.is_cpu and x.dtype == torch.float32 and not torch.is_autocast_enabled("cpu")
    return is_plain and x.numel() * outputs >= _LEAST_MULTIPLICATIONS
