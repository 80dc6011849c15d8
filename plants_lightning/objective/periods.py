"""Period detection (equation 1)."""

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
    """Windows of the `k` strongest frequencies in 1..length // 3, without duplicates."""
    if length < MIN_LENGTH:
        raise InputError(
            f"Finding periods needs at least {MIN_LENGTH} timesteps; the series have {length}."
        )
    ranking = spectrum[1 : length // 3 + 1].argsort(descending=True, stable=True)
    return list(dict.fromkeys(-(-length // (index + 1)) for index in ranking[:k].tolist()))


def dominant_windows(x: Tensor, k: int) -> list[int]:
    """The window lengths of the `k` dominant periods of (n, time, channels), strongest first."""
    check_range("k", k, 1)
    x = torch.as_tensor(x)
    if x.ndim != 3:
        raise InputError(f"Expected (n, time, channels); got shape {tuple(x.shape)}.")
    if x.isinf().any():
        raise InputError("The data holds infinite values. Use NaN for missing ones.")
    length = int(observed_length(x))
    return spectrum_windows(amplitude_spectrum(x[:, : max(length, 1)]), length, k)


def observed_length(x: Tensor) -> Tensor:
    """Steps up to the last value in the batch; what follows is padding."""
    observed = ~x.isnan().all(dim=2).all(dim=0)
    return (observed * torch.arange(1, x.shape[1] + 1, device=x.device)).max()
