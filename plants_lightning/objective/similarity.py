"""Similarity of patches in the input space: MXCorr (equation 2), in bounded memory."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn import functional

from plants_lightning.nn.products import best_products

from .losses import at_least_float32

# Values in one block of correlations: a CPU's cache holds it, and a GPU is kept busy.
_CPU_BLOCK = 1 << 20
_GPU_BLOCK = 1 << 23
# Up to this window, a product with every rolled copy beats the FFT.
_LONGEST_ROLLED = 100
_MOST_IN_A_STRIP = 32


@torch.no_grad()
def max_cross_correlation(patches: Tensor) -> Tensor:
    """MXCorr of all pairs: (..., n, window, channels) -> (..., n, n), float32, in [-1, 1].

    Each channel is centred and scaled to unit norm; its best circular lag is averaged over
    channels. NaN steps are left out, and a constant or missing channel gives 0.

    Example:
        A shifted and scaled copy matches perfectly, and a constant matches nothing.

        >>> wave = torch.tensor([0.0, 1.0, 0.0, -1.0])
        >>> patches = torch.stack([wave, 5 * wave.roll(1), torch.ones(4)])[..., None]
        >>> [round(value, 3) for value in max_cross_correlation(patches)[0].tolist()]
        [1.0, 1.0, 0.0]
    """
    patches = torch.as_tensor(patches)
    *leading, n, window, channels = patches.shape
    units = unit_norm(patches.reshape(-1, n, window, channels).transpose(2, 3))
    with torch.autocast(patches.device.type, enabled=False):
        total = summed_correlations(units)
    symmetric = _from_upper_triangle(total)  # to the last digit
    return symmetric.div_(channels).clamp_(-1, 1).reshape(*leading, n, n)


def unit_norm(x: Tensor) -> Tensor:
    """(..., window) centred and of length 1, in float32. Missing and constant values give 0."""
    x = at_least_float32(x).contiguous()
    tiny = torch.finfo(x.dtype).tiny
    # Subtracting one of its own values makes a constant patch exactly zero at any level.
    x = x - x.nan_to_num(nan=-torch.inf).amax(dim=-1, keepdim=True)
    x.sub_(x.nanmean(dim=-1, keepdim=True)).nan_to_num_(nan=0.0)
    for order in (torch.inf, 2):  # the first keeps the squares of the second in range
        x.div_(torch.linalg.vector_norm(x, order, dim=-1, keepdim=True).clamp_min_(tiny))
    return x.float()


def summed_correlations(units: Tensor, anchors: slice | None = None) -> Tensor:
    """MXCorr times the number of channels. It must run outside autocast.

    Args:
        units: (groups, n, channels, window), from `unit_norm`.
        anchors: Those of the n that are compared with all. Unset, all are.

    Returns:
        (groups, anchors, n).
    """
    groups, n, _, window = units.shape
    block = _CPU_BLOCK if units.is_cpu else _GPU_BLOCK
    total = None
    for some in _pieces(units.permute(2, 0, 1, 3), block // (groups * n * max(n, window))):
        best = _best_lags(some.contiguous().view(-1, n, window), anchors, block)
        summed = best.reshape(len(some), groups, -1, n).sum(dim=0)
        total = summed if total is None else total.add_(summed)
    assert total is not None
    return total


@torch.no_grad()
def relative_distance(patches: Tensor, valid: Tensor, anchors: slice | None = None) -> Tensor:
    """Squared distances over their mean: (..., n, window, channels) -> (..., anchors, n).

    It sees the level, amplitude and phase that MXCorr ignores. A missing value counts as the
    mean of the other patches there.

    Args:
        patches: NaN where missing.
        valid: (..., n), the others count as wholly missing.
        anchors: Those of the n that are compared with all. Unset, all are.
    """
    anchors = anchors or slice(None)
    flat = patches.flatten(-2).where(valid[..., None], torch.nan)
    flat = (flat - flat.nanmean(dim=-2, keepdim=True)).nan_to_num(nan=0.0)
    norms = flat.square().sum(dim=-1)
    products = flat[..., anchors, :] @ flat.mT
    distances = (norms[..., anchors, None] + norms[..., None, :] - 2 * products).clamp_min(0)
    # About the mean, the average squared distance is twice the average squared norm.
    mean = 2 * norms.sum(dim=-1) / valid.sum(dim=-1).clamp_min(1)
    return distances / mean.clamp_min(1e-6)[..., None, None]


class _Method(NamedTuple):
    """A way to find best lags: `compare(left[:, some], right[:, others])` is (rows, some, others).

    Attributes:
        scratch: The values that `compare` holds for each row and each of `some`.
    """

    left: Tensor
    right: Tensor
    compare: Callable[[Tensor, Tensor], Tensor]
    scratch: int


def _best_lags(unit: Tensor, anchors: slice | None, block: int) -> Tensor:
    """(rows, n, window) -> (rows, anchors, n), a strip of anchors at a time."""
    method = _by_rolling(unit) if unit.shape[2] <= _LONGEST_ROLLED else _by_fft(unit)
    left = method.left if anchors is None else method.left[:, anchors]
    side = max(1, min(left.shape[1], _MOST_IN_A_STRIP, block // method.scratch))
    rows = block // (side * method.scratch)
    strips = []
    for number, some in enumerate(_pieces(left, side, dim=1)):
        skipped = number * side if anchors is None else 0  # those pairs mirror earlier ones
        others = method.right[:, skipped:] if skipped else method.right
        strip = _joined(list(map(method.compare, _pieces(some, rows), _pieces(others, rows))))
        strips.append(functional.pad(strip, (skipped, 0)) if skipped else strip)
    best = _joined(strips, dim=1)
    return _from_upper_triangle(best) if anchors is None and len(strips) > 1 else best


def _by_rolling(unit: Tensor) -> _Method:
    _, n, window = unit.shape
    rolled = torch.cat([unit, unit], dim=-1).unfold(-1, window, 1)  # lag 0 comes twice
    return _Method(rolled, unit, best_products, window * max(n, window))


def _by_fft(unit: Tensor) -> _Method:
    _, n, window = unit.shape
    if next_fast_len(window) == window:
        size = window
        left = right = torch.fft.rfft(unit)
    else:
        # FFTs of awkward sizes are slow; correlating with a doubled copy gives the same lags.
        size = next_fast_len(2 * window - 1, real=True)
        left = torch.fft.rfft(unit, size)
        right = torch.fft.rfft(torch.cat([unit, unit[..., :-1]], dim=-1), size)

    def compare(some: Tensor, others: Tensor) -> Tensor:
        lags = torch.fft.irfft(some[:, :, None] * others[:, None], size, norm="forward")
        return lags[..., :window].amax(dim=-1)

    # The product, the transform's own copy of it and the lags are all held at once.
    return _Method(left.conj().resolve_conj() / size, right, compare, 3 * n * size)


def _from_upper_triangle(matrices: Tensor) -> Tensor:
    return matrices.triu() + matrices.triu(1).mT


def _pieces(values: Tensor, most: int, dim: int = 0) -> Sequence[Tensor]:
    return [values] if values.shape[dim] <= most else values.split(max(most, 1), dim)


def _joined(pieces: list[Tensor], dim: int = 0) -> Tensor:
    return pieces[0] if len(pieces) == 1 else torch.cat(pieces, dim)
