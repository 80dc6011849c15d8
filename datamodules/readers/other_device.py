"""Reading data that lacks some of a model's channels or of its rate, when the user asks for it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from plants_lightning.data import Schema
from plants_lightning.data.shortfall import Shortfall
from plants_lightning.errors import InputError, listed
from plants_lightning.tasks import NO_TASK

from .notes import Notes
from .request import Request
from .source import Source
from .units.channels import locate, with_units


def read_other_device(
    read: Callable[[Request], Source], request: Request, wanted: Schema, notes: Notes
) -> tuple[Source, Shortfall]:
    """The data, without labels, in the channels and at the step that are `wanted`.

    Raises:
        InputError: If no channel can be told to be one of the model's.
    """
    request = replace(request, task=NO_TASK.name, labels_from=None, target_names=())
    own = read(replace(request, expected=None))
    channels = with_units(wanted.channels, wanted.units)
    found = locate(own.channels_with_units(), channels)
    if not (own.named and wanted.named) and len(own.channels) == len(channels):
        found = list(channels)  # they match by position
    elif not (own.named and any(found)):
        raise InputError(
            f"No channel of the data ({listed(own.channels)}) is named as one of the model's "
            f"({listed(wanted.channels)}). Name them so."
        )
    slowness = 1.0
    if own.time_step and wanted.time_step and own.time_step.differs(wanted.time_step):
        slowness = max(own.time_step.ratio(wanted.time_step) or 1, 1)
    shortfall = Shortfall(tuple(i for i, each in enumerate(found) if each is None), slowness)
    names, units = zip(*(c for c, each in zip(channels, found, strict=True) if each), strict=True)
    step = own.time_step if slowness > 1 else wanted.time_step
    narrow = replace(wanted, channels=names, units=units if wanted.units else (), time_step=step)
    source = read(replace(request, expected=narrow))
    if shortfall.absent:
        notes.warn(f"The data lacks {listed(wanted.channels[i] for i in shortfall.absent)}.")
    if slowness > 1:
        notes.warn(f"Steps of {step} were interpolated to the model's, of {wanted.time_step}.")
        source = replace(source, times=[_finer(times, shortfall) for times in source.times or ()])
    series = list(map(shortfall.made_up_for, source.series))
    widened = replace(source, series=series, channels=wanted.channels, units=wanted.units)
    return replace(widened, time_step=wanted.time_step), shortfall


def _finer(times: np.ndarray, shortfall: Shortfall) -> np.ndarray:
    """Each interval is divided evenly, and the last one is repeated."""
    times = times.astype("datetime64[ns]") if times.dtype.kind == "M" else times
    places, intervals = shortfall.places(len(times)), np.diff(times)
    before = (places + 1e-9).astype(np.int64)
    spans = intervals[before.clip(max=len(times) - 2)] if len(intervals) else times - times
    return np.asarray(times[before] + spans * (places - before))
