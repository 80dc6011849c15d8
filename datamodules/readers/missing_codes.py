"""Numbers that stand for a missing value, such as -9999."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plants_lightning.data.mapped import extremes
from plants_lightning.errors import listed

from .notes import Notes, as_list_flag
from .source import Source

# Nines, round negative numbers, and the ends of the integer types.
_LIKE_A_CODE = re.compile(
    r"-?9{2,}(\.9+)?|-9\.9+|-9|-[1-9]0{2,}|-(7{3,}|8{3,})|-?3276[78]|65535|-?214748364[78]"
    r"|-?(1|9\.9+\d*)e\+[23]\d"
)
_FEWEST_OTHER_VALUES = 5


def without_codes(source: Source, codes: Sequence[float]) -> Source:
    """The source with NaN for these numbers. Tables do this as they parse."""
    if not codes:
        return source
    series = [np.where(np.isin(x, np.array(codes, x.dtype)), np.nan, x) for x in source.series]
    return replace(source, series=series)


def warn_of_codes(source: Source, given: Sequence[str], notes: Notes) -> None:
    """Warn of extreme values that look like codes and lie apart from the rest of their channel.

    Args:
        source: The series.
        given: What --data.missing_values has, which the suggested flag must keep.
        notes: Takes the warning.
    """
    lows, highs = extremes(np.vstack([each for x in source.series for each in extremes(x)]))
    found: dict[str, list[str]] = {}
    for position, name in enumerate(source.column_names or source.channels):
        for extreme in (lows[position], highs[position]):
            if _LIKE_A_CODE.fullmatch(_spelled(extreme)):
                values = np.concatenate([series[:, position] for series in source.series])
                if _lies_apart(extreme, values):
                    found.setdefault(_spelled(extreme), []).append(name)
    if found:
        channels = dict.fromkeys(name for names in found.values() for name in names)
        flag = as_list_flag([*given, *map(json.loads, found)])
        notes.warn(
            f"The value {' and '.join(found)} lies far from the rest of {listed(channels, 5)}. If "
            f"it means missing, set --data.missing_values {flag}."
        )


def _spelled(number: np.floating) -> str:
    if abs(number) >= 1e20:
        return np.format_float_scientific(number, trim="-")
    return np.format_float_positional(number, trim="-")


def _lies_apart(code: np.floating, values: np.ndarray) -> bool:
    rest = values[(values != code) & ~np.isnan(values)].astype(np.float64)
    if len(rest) < _FEWEST_OTHER_VALUES:
        return False
    # Percentiles, because a channel may hold a second code.
    low, high = np.percentile(rest, [5, 95])
    distance = np.abs(rest - float(code)).min() if (values == code).sum() == 1 else np.inf
    distance = min(distance, max(low - float(code), float(code) - high))
    return bool(distance > 2 * (high - low) or code < 0 <= rest.min())
