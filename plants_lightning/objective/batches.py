"""Reading a training batch: its values, and the facts on which all ranks must agree."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from plants_lightning.data.channel_statistics import WILD_DEVIATIONS
from plants_lightning.distributed import stack_ranks, sum_over_ranks
from plants_lightning.errors import InputError
from plants_lightning.nn.pooling import observed_steps

from .periods import MIN_LENGTH, amplitude_spectrum, observed_length, spectrum_windows

_LABEL_KEY = re.compile(r"labels?|targets?|class(es)?", re.IGNORECASE)
_OTHER_KEY = re.compile(r"(.*_)?(id|idx|index|len|length|mask|name|path|time|timestamp|weight)s?")


@dataclass(frozen=True)
class Batch:
    """A batch that is ready for the loss terms.

    Attributes:
        x: Standardised (n, time, channels), NaN where missing, equally long on every rank.
        windows: The patch lengths.
        counts: The number of series on each rank.
        complete: Whether every step of `x` is observed, so that no mask is needed.
        wild: Whether any rank holds a wild reading.
        periods: For a folded model, (n, 2) as in `Folds`. Then `x` is raw, with one channel.
    """

    x: Tensor
    windows: list[int]
    counts: list[int]
    complete: bool
    wild: bool = False
    periods: Tensor | None = None


def series_of(batch: Any) -> Tensor:
    """The series in a tensor, a tuple that starts with one, or a dict with the key "x".

    A dict may use another key if only one of its values is a tensor with three axes.

    Raises:
        InputError: If the batch is of another kind, or a dict leaves doubt.
    """
    if isinstance(batch, Mapping):
        batch = _series_in_mapping(batch)
    elif isinstance(batch, Sequence) and batch:
        batch = batch[0]
    if not isinstance(batch, Tensor):
        raise InputError(f"A batch must be a tensor, tuple or dict; got {type(batch).__name__}.")
    return batch


def labels_of(batch: Any) -> Any:
    """The second of a pair, or a dict's "y" or only other likely entry; None if there is none.

    Raises:
        InputError: If several entries could be the labels.
    """
    if isinstance(batch, Tensor):
        return None
    if not isinstance(batch, Mapping):
        found = list(batch[1:])
    elif "y" in batch:
        found = [batch["y"]]
    else:
        others = {str(key): value for key, value in batch.items() if value is not series_of(batch)}
        found = [value for key, value in others.items() if _LABEL_KEY.fullmatch(key)]
        found = found or [value for key, value in others.items() if not _OTHER_KEY.fullmatch(key)]
    if len(found) > 1:
        raise InputError(
            "Cannot tell which part of a batch holds the labels. Give (x, y), or a dict with the "
            "keys 'x' and 'y'. With task='none', no labels are read."
        )
    return found[0] if found else None


def plan_batch(x: Tensor, k: int, windows: Sequence[int] | None, max_length: int) -> Batch:
    """Trim the padding and choose the windows. Only here does a step wait for its device.

    Every rank must call it, since they agree on one length and one set of windows.

    Args:
        x: Standardised (n, time, channels), NaN where missing.
        k: The number of dominant periods to patch by.
        windows: Fixed patch lengths to use instead of periods.
        max_length: The longest batch accepted, in steps.

    Raises:
        InputError: If any rank's batch holds infinite values or is longer than `max_length`.
    """
    length = observed_length(x)
    unobserved = len(x) * length - observed_steps(x).sum()
    peak = x.abs().nan_to_num_(nan=0.0, posinf=torch.inf).amax()
    extremes = [peak.isinf(), peak > WILD_DEVIATIONS]
    facts = torch.stack([length.new_full((), len(x)), length, unobserved, *extremes])
    counts, lengths, gaps, infinite, wild = stack_ranks(facts).T.tolist()
    if any(infinite):
        raise InputError("The data holds infinite values. Use NaN for missing ones.")
    # A crop that falls wholly in a gap still has to take its step, with a loss of zero.
    steps = max(*lengths, 1)
    if steps > max_length:
        raise InputError(
            f"A batch is {steps:,} steps long, past max_length={max_length:,}. Train on crops "
            "(--data.crop_length), or raise --model.max_length."
        )
    x = functional.pad(x[:, :steps], (0, 0, 0, max(steps - x.shape[1], 0)), value=torch.nan)
    if windows is not None:
        chosen = list(dict.fromkeys(min(window, steps) for window in windows))
    elif steps < MIN_LENGTH:
        chosen = [steps]
    else:
        chosen = spectrum_windows(sum_over_ranks(amplitude_spectrum(x) * len(x)), steps, k)
    complete = not any(gaps) and min(lengths) == steps
    return Batch(x, chosen, counts, complete, any(wild))


def plan_folded_batch(batch: Any, max_length: int) -> Batch:
    """Make each channel a series. Its periods are the batch's "periods", or else are found."""
    x = series_of(batch)
    if isinstance(batch, Mapping) and "periods" in batch:
        periods, windows = batch["periods"], []
    else:
        centred = x - x.nanmean(dim=1, keepdim=True)
        even = centred / centred.abs().nanmean(dim=1, keepdim=True)
        windows = plan_batch(even, 1, None, max_length).windows
        periods = torch.tensor([*windows, 1], device=x.device).expand(len(x), -1)
    rows = x.transpose(1, 2).flatten(0, 1)[..., None]
    periods = periods.repeat_interleave(x.shape[2], dim=0)
    return Batch(rows, windows, [len(rows)], complete=False, periods=periods)


def _series_in_mapping(batch: Mapping[Any, Any]) -> Any:
    if "x" in batch:
        return batch["x"]
    series = [value for value in batch.values() if isinstance(value, Tensor) and value.ndim == 3]
    if len(series) != 1:
        raise InputError(
            f"Cannot tell which of the keys {list(batch)} holds the series: name it 'x'."
        )
    return series[0]
