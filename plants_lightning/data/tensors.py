"""Users' arrays as tensors: checked, converted and padded."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from plants_lightning.errors import InputError

from .float64 import stays_on_host


def as_float_tensor(values: Any) -> Tensor:
    """Float32, or float64 if it came so. The input is untouched.

    Raises:
        InputError: If the values are not numbers, or one is infinite.
    """
    if not isinstance(values, Tensor):
        try:
            wide = np.asarray(values).dtype not in (np.float32, np.float16)
            array = np.ma.filled(np.ma.array(values, np.float64 if wide else np.float32), np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(f"The series must hold numbers: {error}") from error
        values = torch.from_numpy(np.array(array, order="C"))
    if values.dtype != torch.float64:
        values = values.float()
    if values.isinf().any():
        raise InputError("The data holds infinite values. Use NaN for missing ones.")
    return values


def as_recording(values: Any) -> np.ndarray:
    """One recording as a (time, channels) array of floats. A single channel may come as (time,).

    Raises:
        InputError: If it is empty, has more axes, or is not finite numbers and NaN.
    """
    recording = as_float_tensor(values).detach().cpu().numpy()
    if recording.ndim not in (1, 2) or not recording.size:
        raise InputError(
            f"Expected one non-empty recording of (time, channels); got shape {recording.shape}."
        )
    return recording.reshape(len(recording), -1)


def check_shape(shape: Sequence[int], channels: int) -> None:
    """Raise `InputError` unless `shape` is a non-empty (n, time, `channels`)."""
    if len(shape) != 3 or 0 in shape:
        raise InputError(
            f"Expected a non-empty (n, time, channels); got shape {tuple(shape)}. "
            "Pass one series as x[None], and add a single channel with x[..., None]."
        )
    if shape[2] != channels:
        message = f"The model expects {channels} channels; the data has {shape[2]}."
        if shape[1] == channels:
            message += " The data may be channels-first: swap its last two axes."
        raise InputError(message)


def pad_batch(series: Sequence[Any] | np.ndarray | Tensor, device: torch.device) -> Tensor:
    """One NaN-padded tensor, on `device` unless it has to wait on the host for the scaler."""
    if isinstance(series, np.ndarray | Tensor) and series.ndim == 3:
        # A custom encoder may change its input. The conversion of an array copies it already.
        batch = as_float_tensor(series.clone() if isinstance(series, Tensor) else series)
    else:
        tensors = [as_float_tensor(values) for values in series]
        if len({tensor.dtype for tensor in tensors}) > 1:
            tensors = [tensor.cpu().double() for tensor in tensors]
        batch = pad_sequence(tensors, batch_first=True, padding_value=torch.nan)
    return batch if stays_on_host(batch, device) else batch.to(device)
