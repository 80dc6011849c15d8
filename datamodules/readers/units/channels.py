"""Finding a wanted channel in other data, and bringing it to the wanted unit."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plants_lightning.errors import InputError, listed

from ..names import NameIndex
from ..notes import Notes
from .conversions import Conversion, find_conversion
from .stated_units import split_unit, units_in_names

_DIFFERENCE = re.compile(r"delta|δ|diff(?!user)|rise|change(?!r)|anomal|spread|std|^dt$")


class Channel(NamedTuple):
    """A channel's name as the data spells it, and its unit; empty if unknown."""

    name: str
    unit: str = ""


def with_units(names: Sequence[str], units: Sequence[str] = ()) -> list[Channel]:
    """Channels in the given units; without any, in those that the names state."""
    return list(map(Channel, names, units or units_in_names(names)))


def first_units(groups: Sequence[Sequence[Channel]]) -> tuple[str, ...]:
    """For each channel, its unit in the first group that states one."""
    return tuple(
        next((channel.unit for channel in alike if channel.unit), "")
        for alike in zip(*groups, strict=True)
    )


def locate(available: Sequence[Channel], wanted: Sequence[Channel]) -> list[Channel | None]:
    """Each wanted channel by its name, else as the same quantity in another unit."""
    by_name = {channel.name: channel for channel in available}
    index = NameIndex(list(by_name))
    names = [index.find(channel.name) for channel in wanted]
    taken = set(names)
    by_quantity: dict[str, list[Channel]] = {}
    for channel in available:
        if channel.unit and channel.name not in taken:
            by_quantity.setdefault(split_unit(channel.name)[0], []).append(channel)

    def in_other_unit(channel: Channel) -> Channel | None:
        alike = by_quantity.get(split_unit(channel.name)[0], []) if channel.unit else []
        if len(alike) > 1:
            alike = [other for other in alike if find_conversion(other.unit, channel.unit)]
        return alike[0] if len(alike) == 1 else None

    return [
        in_other_unit(channel) if name is None else by_name[name]
        for channel, name in zip(wanted, names, strict=True)
    ]


def find_channels(
    available: Sequence[Channel], wanted: Sequence[Channel], origin: object
) -> list[str]:
    """The name in `available` of each wanted channel. An absent one raises `InputError`."""
    found = locate(available, wanted)
    # "T" must not stand in for "t" when both are wanted.
    uses = Counter(found)
    missing = [
        channel.name
        for channel, match in zip(wanted, found, strict=True)
        if match is None or (match.name != channel.name and uses[match] > 1)
    ]
    if missing:
        noun = "channels" if len(missing) > 1 else "channel"
        raise InputError(
            f"{origin} lacks the {noun} {listed(missing)}; it has "
            f"{listed(channel.name for channel in available)}. Add or rename columns; an empty "
            "one counts as missing values. For answers without it, set --data.other_device true."
        )
    return [match.name for match in found if match]


def plan_conversions(
    found: Sequence[Channel], wanted: Sequence[Channel], origin: object, notes: Notes
) -> dict[int, Conversion]:
    """What to do to each channel, by position, that is not yet in the wanted unit.

    Raises:
        InputError: If no conversion is known, or the channel's name leaves it in doubt.
    """
    plan = {}
    for position, (old, new) in enumerate(zip(found, wanted, strict=True)):
        if not old.unit or not new.unit or old.unit == new.unit:
            continue
        conversion = _conversion(old, new, origin)
        if conversion != Conversion():
            plan[position] = conversion
            notes.warn(
                f"{old.name!r} was converted from {old.unit} to {new.unit}, which is also the "
                "unit of its results."
            )
    return plan


def converted(values: np.ndarray, plan: dict[int, Conversion]) -> np.ndarray:
    """The values, with channels last, after `plan`. The input is never written to."""
    if not plan:
        return values
    values = values.astype(np.float64)
    for position, (scale, offset) in plan.items():
        values[..., position] = values[..., position] * scale + offset
    return values


def _conversion(old: Channel, new: Channel, origin: object) -> Conversion:
    conversion = find_conversion(old.unit, new.unit)
    if conversion == Conversion():
        return conversion
    # A header put in capitals turns millivolts into megavolts.
    capitals = any(name.isupper() and name.rstrip("])").endswith(unit) for name, unit in (old, new))
    if conversion is None:
        reason = "no one exact conversion is known"
    elif capitals and old.unit.casefold() == new.unit.casefold():
        reason = "a name in capitals does not tell milli from mega"
    elif conversion.offset and _DIFFERENCE.search(split_unit(old.name)[0]):
        reason = "a difference of temperatures converts otherwise than a temperature"
    else:
        return conversion
    raise InputError(
        f"{origin} gives {old.name!r} in {old.unit} where {new.unit} is expected, and {reason}. "
        f"Convert the values to {new.unit} if they need it, and state that unit in the header."
    )
