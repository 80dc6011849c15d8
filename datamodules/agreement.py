"""Whether a dataset has the time step and units that a model was trained on."""

import logging

from plants_lightning.data import Schema
from plants_lightning.errors import InputError

from .readers.units.channels import locate, with_units
from .readers.units.conversions import Conversion, find_conversion

log = logging.getLogger(__name__)


def check_agreement(trained_on: Schema, found: Schema, origin: str, keep_step: bool) -> None:
    """Refuse a dataset that is read as published, and so cannot be converted.

    Args:
        trained_on: The model's schema.
        found: The dataset's.
        origin: What messages call the dataset.
        keep_step: Whether another time step only gets a warning.

    Raises:
        InputError: If the time step or a channel's unit differs.
    """
    if found.cold_start:  # it is meant for a model of other data
        return
    old, new = trained_on.time_step, found.time_step
    if old and new and new.differs(old):
        problem = f"{origin} has a time step of {new}, but the training data has one of {old}."
        if not keep_step:
            raise InputError(
                f"{problem} Choose data with the model's step, or train on this data. If a row "
                "should count as one step whatever its length, set --data.other_step keep."
            )
        log.warning("%s Each row counts as one step.", problem)
    wanted = with_units(trained_on.channels, trained_on.units)
    matches = locate(with_units(found.channels, found.units), wanted)
    for channel, match in zip(wanted, matches, strict=True):
        if not (match and match.unit and channel.unit):
            continue
        if find_conversion(match.unit, channel.unit) != Conversion():
            raise InputError(
                f"{origin} gives {match.name!r} in {match.unit}, but the training data has it in "
                f"{channel.unit}. Train on data in {match.unit}, or give the data to "
                "FileDataModule, which converts units."
            )


def reads_alike(trained_on: Schema, found: Schema, read_for: Schema | None) -> bool:
    """Whether data that gave `found`, when read for `read_for`, suits `trained_on` as it is."""
    if found.channels != trained_on.channels:
        return False
    for field in ("time_step", "units"):
        wanted = getattr(trained_on, field)
        # Where the model knows none, the data must not have been converted for another model.
        as_stored = not wanted and not (read_for and getattr(read_for, field))
        if not as_stored and wanted != getattr(found, field):
            return False
    return True
