"""Similarity of patches in the input space: MXCorr (equation 2), in bounded memory."""

from collections.abc import Iterator
from math import isqrt

import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn import functional

# Values in one block of correlations: a CPU's cache holds it, and a GPU is kept busy.
_CPU_BLOCK = 1 << 18
_GPU_BLOCK = 1 << 23
# Up to this window, a product with every rolled copy beats the FFT.
_LONGEST_ROLLED = 128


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
    groups = patches.reshape(-1, n, window, channels)
    block = _CPU_BLOCK if patches.device.type == "cpu" else _GPU_BLOCK
    best_lags = _by_rolling if window <= _LONGEST_ROLLED else _by_fft
    total = torch.zeros(len(groups), n, n, dtype=torch.float32, device=patches.device)
    channel_step = max(1, min(channels, block // (n * max(n, window))))
    group_step = max(1, block // (n * max(n, window) * channel_step))
    with torch.autocast(patches.device.type, enabled=False):
        for group in _slices(len(groups), group_step):
            for channel in _slices(channels, channel_step):
                unit = _unit_norm(groups[group, ..., channel].permute(0, 3, 1, 2))
                upper = best_lags(unit.flatten(0, 1), block)
                total[group] += upper.unflatten(0, unit.shape[:2]).sum(dim=1)
            # Only the upper triangle is right so far, and the matrix is symmetric.
            total[group] = total[group].triu() + total[group].triu(1).mT
    return total.div_(channels).clamp_(-1, 1).reshape(*leading, n, n)


@torch.no_grad()
def relative_distance(patches: Tensor, valid: Tensor) -> Tensor:
    """Squared distances over their mean: (..., n, window, channels) -> (..., n, n).

    It sees the level, amplitude and phase that MXCorr ignores. A missing value counts as the
    mean of the other patches there.

    Args:
        patches: NaN where missing.
        valid: (..., n), the patches that count towards the mean distance.
    """
    flat = patches.flatten(-2)
    flat = (flat - flat.nanmean(dim=-2, keepdim=True)).nan_to_num(nan=0.0)
    norms = flat.square().sum(dim=-1)
    distances = (norms[..., None] + norms[..., None, :] - 2 * flat @ flat.mT).clamp_min(0)
    # About the mean, the average squared distance is twice the average squared norm.
    mean = 2 * norms.sum(dim=-1) / valid.sum(dim=-1).clamp_min(1)
    return distances / mean.clamp_min(1e-6)[..., None, None]


def _slices(stop: int, step: int, start: int = 0) -> Iterator[slice]:
    return (slice(first, min(first + step, stop)) for first in range(start, stop, step))


def _unit_norm(x: Tensor) -> Tensor:
    x = x.to(torch.promote_types(x.dtype, torch.float32)).contiguous()
    # Subtracting one of its own values makes a constant patch exactly zero at any level.
    x = x - x.nan_to_num(nan=-torch.inf).amax(dim=-1, keepdim=True)
    x = (x - x.nanmean(dim=-1, keepdim=True)).nan_to_num(nan=0.0)
    x = x / x.abs().amax(dim=-1, keepdim=True).clamp_min(torch.finfo(x.dtype).tiny)
    return functional.normalize(x, dim=-1).float()


def _by_rolling(unit: Tensor, block: int) -> Tensor:
    """Best lags by products with rolled copies: (rows, n, window) -> (rows, n, n).

    Only the entries on and above the diagonal are valid.
    """
    rows, n, window = unit.shape
    best = unit.new_zeros(rows, n, n)
    rolled = torch.cat([unit, unit[..., :-1]], dim=-1).unfold(-1, window, 1)
    side = max(1, min(32, block // (window * max(n, window))))
    for first in _slices(n, side):
        width = n - first.start
        for row in _slices(rows, max(1, block // (side * window * max(width, window)))):
            lags = rolled[row, first].flatten(1, 2) @ unit[row, first.start :].mT
            best[row, first, first.start :] = lags.unflatten(1, (-1, window)).amax(dim=2)
    return best


def _by_fft(unit: Tensor, block: int) -> Tensor:
    """The same as `_by_rolling`, through the FFT."""
    rows, n, window = unit.shape
    best = unit.new_zeros(rows, n, n)
    if next_fast_len(window) == window:
        size = window
        left = torch.fft.rfft(unit)
        right = left
    else:
        # FFTs of awkward sizes are slow; correlating with a doubled copy gives the same lags.
        size = next_fast_len(2 * window - 1, real=True)
        left = torch.fft.rfft(unit, size)
        right = torch.fft.rfft(torch.cat([unit, unit[..., :-1]], dim=-1), size)
    left = left.conj().resolve_conj() / size
    side = max(1, min(n, isqrt(block // size)))
    for row in _slices(rows, max(1, block // (side * side * size))):
        for first in _slices(n, side):
            for second in _slices(n, side, first.start):
                product = left[row, first, None] * right[row, None, second]
                lags = torch.fft.irfft(product, size, norm="forward")
                best[row, first, second] = lags[..., :window].amax(dim=-1)
    return best
