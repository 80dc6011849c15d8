"""Finding the units that column names and header rows state. "" stands for none."""

import re
from collections.abc import Sequence

from ..names import name_key
from .conversions import is_unit

# East Asian keyboards type wide brackets.
_BRACKETED = re.compile(r"(.+)(?:[\[\uff3b]([^\[\]]+)[\]\uff3d]|[(\uff08]([^()]+)[)\uff09])")
_SUFFIXED = re.compile(r"(.+)[ _]([^ _]+)")
_TEMPERATURE = re.compile(r"temp|dew|^t$")
_WORDS = ("in", "min")  # likelier the opposites of out and max
_PLACEHOLDERS = ("-", "?")


def split_unit(name: str) -> tuple[str, str]:
    """What is measured, as a `name_key`, and the unit: ("power", "kW") for "Power [kW]"."""
    if match := _BRACKETED.fullmatch(name.strip()):
        quantity, unit = name_key(match[1]), (match[2] or match[3]).strip()
        if _is_bracketed_unit(unit, quantity, square=bool(match[2])):
            return quantity, unit
    elif match := _SUFFIXED.fullmatch(name.strip()):
        # Without brackets, only a spelling like kW or °C is no word and no tag.
        unit = match[2]
        if len(unit) > 1 and not unit.islower() and is_unit(unit, any_case=False):
            return name_key(match[1]), unit
    return name_key(name), ""


def units_in_names(names: Sequence[str]) -> tuple[str, ...]:
    """The unit of each name. Beside "sensor (B)", the A of "sensor (A)" is none."""
    parts = [split_unit(name) for name in names]
    tagged = {
        name_key(match[1])
        for name, (_, unit) in zip(names, parts, strict=True)
        if not unit and (match := _BRACKETED.fullmatch(name))
    }
    return tuple("" if quantity in tagged and len(unit) == 1 else unit for quantity, unit in parts)


def units_in_row(row: Sequence[str]) -> list[str]:
    """The units of a row below the header; empty if it holds something else."""
    units = [stated(re.sub(r"^[\[(](.*)[\])]$", r"\1", cell.strip())) for cell in row]
    filled = [cell.strip() for cell, unit in zip(row, units, strict=True) if unit]
    known = sum(map(is_unit, filter(None, units)))
    bracketed = all(cell.startswith("[") for cell in filled)
    return units if filled and (bracketed or 2 * known >= len(filled)) else []


def unit_in_settings(lines: Sequence[str]) -> str:
    """The unit that is the whole value of one line like "Unit,µV", in whatever language."""
    pairs = [re.split(r"[,;:=\s]+", line.strip(' ,;"\n')) for line in lines]
    units = [
        unit
        for key, unit in (pair for pair in pairs if len(pair) == 2)
        # One letter is as often a subject's initial or sex.
        if (len(unit) > 1 or key.lower().startswith("unit")) and is_unit(unit, any_case=False)
    ]
    return units[0] if len(units) == 1 else ""


def stated(unit: str) -> str:
    """A unit, trimmed, or "" for a placeholder like - or ?."""
    return "" if unit.strip() in _PLACEHOLDERS else unit.strip()


def _is_bracketed_unit(unit: str, quantity: str, square: bool) -> bool:
    if unit in ("C", "F"):
        return bool(_TEMPERATURE.search(quantity))
    if square:
        return is_unit(unit)
    like_a_code = len(unit) == 2 and unit.isupper()  # (US) is no microsecond
    return unit.lower() not in _WORDS and is_unit(unit, any_case=not like_a_code)
