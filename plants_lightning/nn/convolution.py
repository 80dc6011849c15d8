"""Dilated convolution of (time, batch, channels), with taps that can be turned off."""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import torch
from torch import Tensor
from torch.nn import functional


def tap_convolution(x: Tensor, weight: Tensor, bias: Tensor, lags: Sequence[int | None]) -> Tensor:
    """y[t] = bias + sum over taps of x[t - lag] @ weight[tap], with zeros beyond the ends.

    Args:
        x: (time, batch, inputs). It is fastest as a transposed (batch, time, inputs).
        weight: (taps, inputs, outputs).
        bias: (outputs,).
        lags: Steps back that each tap reads; the first is 0, and None turns a tap off.

    Returns:
        (time, batch, outputs).
    """
    if torch.compiler.is_compiling():
        return padded_convolution(x, weight, bias, lags)
    time = x.shape[0]
    taps = {lag: tap for tap, lag in enumerate(lags) if lag is not None and abs(lag) < time}
    earliest_first = sorted(taps, reverse=True)
    spacings = {earlier - later for earlier, later in pairwise(earliest_first)}
    if len(spacings) > 1:
        return padded_convolution(x, weight, bias, lags)
    back, ahead = max(taps), -min(taps)
    margin = min(back, ahead)  # the library pads both ends alike
    # `conv1d` would copy the series to channels-first. A channels-last image is read where it lies.
    image = x.unsqueeze(0).permute(2, 3, 0, 1)
    if x.shape[1] == 1:  # the stride of a single series is arbitrary, and may hide that layout
        image = x.reshape(1, 1, time, -1).permute(0, 3, 1, 2)
    if back != ahead:
        image = functional.pad(image, (back - margin, ahead - margin))
    order = _indices(tuple(taps[lag] for lag in earliest_first), weight.device)
    kernel = weight.index_select(0, order).unsqueeze(0).permute(3, 2, 0, 1)
    dilation = max(spacings, default=1)
    y = functional.conv2d(image, kernel, bias, padding=(0, margin), dilation=(1, dilation))
    return y.squeeze(2).permute(2, 0, 1)


def padded_convolution(
    x: Tensor, weight: Tensor, bias: Tensor, lags: Sequence[int | None]
) -> Tensor:
    """The same as `tap_convolution` with no branch on the length, for tracing and export."""
    y = bias
    for tap, lag in enumerate(lags):
        if lag is not None:
            padded = functional.pad(x, (0, 0, 0, 0, max(lag, 0), max(-lag, 0)))
            y = y + padded.narrow(0, max(-lag, 0), x.shape[0]) @ weight[tap]
    return y


@cache
def _indices(values: tuple[int, ...], device: torch.device) -> Tensor:
    """They are kept, because copying them to a GPU would wait for it at every layer."""
    with torch.inference_mode(False):  # or training could not use what validation made
        return torch.tensor(values, device=device)
