"""Period detection (equation 1)."""

import math

import torch
from torch import Tensor

from plants_lightning.errors import InputError, check_range

MIN_LENGTH = 3


def amplitude_spectrum(x: Tensor) -> Tensor:
    """Amplitudes averaged over samples and channels: (n, time, channels) -> (time // 2 + 1,).

    Missing steps are filled with their series' mean, so they add no energy of their own.
    """
    with torch.autocast(x.device.type, enabled=False):
        x = x.detach().to(torch.promote_types(x.dtype, torch.float32)).transpose(1, 2)
        centred = (x - x.nanmean(dim=-1, keepdim=True)).nan_to_num(nan=0.0)
        return torch.fft.rfft(centred).abs().mean(dim=(0, 1))


def spectrum_windows(spectrum: Tensor, length: int, k: int) -> list[int]:
    """The windows of the `k` strongest frequencies in 1..length // 3, without duplicates.

    Args:
        spectrum: (length // 2 + 1,), from `amplitude_spectrum`.
        length: Steps in the series. Frequency f has the window ceil(length / f).
        k: The number of frequencies to take.

    Raises:
        InputError: If `length` is below 3.
    """
    if length < MIN_LENGTH:
        raise InputError(
            f"Finding periods needs at least {MIN_LENGTH} timesteps; the series have {length}."
        )
    ranking = spectrum[1 : length // 3 + 1].argsort(descending=True, stable=True)
    frequencies = [index + 1 for index in ranking[:k].tolist()]
    windows = [math.ceil(length / frequency) for frequency in frequencies]
    return list(dict.fromkeys(windows))


def dominant_windows(x: Tensor, k: int) -> list[int]:
    """The window lengths of the `k` dominant periods, strongest first.

    Args:
        x: (n, time, channels), with NaN for gaps and padding.
        k: The number of periods. Fewer come back if some round to the same window.

    Raises:
        InputError: If `k` is below 1, or `x` has another number of axes, holds infinite values
            or is shorter than 3 steps.

    Example:
        >>> angle = 2 * torch.pi * torch.arange(120)
        >>> x = 2 * torch.sin(angle / 24) + torch.sin(angle / 8)
        >>> dominant_windows(x[None, :, None], k=2)
        [24, 8]
    """
    check_range("k", k, 1)
    x = torch.as_tensor(x)
    if x.ndim != 3:
        raise InputError(f"Expected (n, time, channels); got shape {tuple(x.shape)}.")
    if x.isinf().any():
        raise InputError("The data holds infinite values. Use NaN for missing ones.")
    length = int(observed_length(x))
    return spectrum_windows(amplitude_spectrum(x[:, : max(length, 1)]), length, k)


def observed_length(x: Tensor) -> Tensor:
    """The number of steps up to the last value in (n, time, channels); the rest is padding."""
    observed = ~x.isnan().all(dim=2).all(dim=0)
    return (observed * torch.arange(1, x.shape[1] + 1, device=x.device)).max()
