"""Units of measurement, and the exact conversions between them.

pint is not used. It takes C for coulombs and words like pin for units, and converts VA to W.
"""

import math
import re
import unicodedata
from collections import Counter
from functools import lru_cache
from itertools import product
from typing import NamedTuple


class Conversion(NamedTuple):
    """new = old * scale + offset"""

    scale: float = 1.0
    offset: float = 0.0


class _Meaning(NamedTuple):
    """The power of each quantity in a unit, and the way to their base units."""

    powers: frozenset[tuple[str, int]]
    scale: float
    offset: float


_PREFIXES = {
    **{"n": 1e-9, "u": 1e-6, "m": 1e-3, "c": 1e-2, "d": 1e-1},
    **{"h": 1e2, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12},
}
_LENGTH, _TIME, _ACCELERATION = {"length": 1}, {"time": 1}, {"length": 1, "time": -2}
_GRAVITY = 9.80665
# Spellings, quantity, size, prefixes. With every prefix, tags like (GA) would pass for units.
_UNITS: list[tuple[str, dict[str, int], float, str]] = [
    ("m", _LENGTH, 1, "numck"),
    ("in inch", _LENGTH, 0.0254, ""),
    ("ft", _LENGTH, 0.3048, ""),
    ("mi", _LENGTH, 1609.344, ""),
    ("L l", {"length": 3}, 1e-3, "umcd"),
    ("s sec", _TIME, 1, "num"),
    ("min", _TIME, 60, ""),
    ("h hr", _TIME, 3600, ""),
    ("day", _TIME, 86_400, ""),
    ("Hz", {"frequency": 1}, 1, "kMG"),
    ("mph", {"length": 1, "time": -1}, 0.44704, ""),
    ("kph", {"length": 1, "time": -1}, 1 / 3.6, ""),
    ("knots", {"length": 1, "time": -1}, 1852 / 3600, ""),
    ("g", _ACCELERATION, _GRAVITY, "m"),
    ("G", _ACCELERATION, _GRAVITY, ""),
    ("g", {"mass": 1}, 1, "numk"),
    ("lb lbs", {"mass": 1}, 453.59237, ""),
    ("rad", {"angle": 1}, 1, "m"),
    ("deg °", {"angle": 1}, math.pi / 180, ""),
    ("dps", {"angle": 1, "time": -1}, math.pi / 180, "m"),
    ("rpm", {"angle": 1, "time": -1}, math.pi / 30, ""),
    ("N", {"force": 1}, 1, "mk"),
    ("Nm", {"torque": 1}, 1, "k"),
    ("Pa", {"pressure": 1}, 1, "hkM"),
    ("bar", {"pressure": 1}, 1e5, "m"),
    ("psi", {"pressure": 1}, 6894.757293168, ""),
    ("mmHg", {"pressure": 1}, 133.322387415, ""),
    ("cmH2O", {"pressure": 1}, 98.0665, ""),
    ("J", {"energy": 1}, 1, "kMG"),
    ("Wh", {"energy": 1}, 3600, "mkMGT"),
    ("W", {"energy": 1, "time": -1}, 1, "umkMG"),
    ("VA", {"apparent power": 1}, 1, "kM"),
    ("VAr", {"reactive power": 1}, 1, "kM"),
    ("V", {"voltage": 1}, 1, "numkM"),
    ("A", {"current": 1}, 1, "numk"),
    ("Ah", {"current": 1, "time": 1}, 3600, "m"),
    ("Ω ohm Ohm", {"resistance": 1}, 1, "mkM"),
    ("S", {"conductance": 1}, 1, "um"),
    ("T", {"magnetic field": 1}, 1, "num"),
    ("G gauss", {"magnetic field": 1}, 1e-4, "m"),
    ("mol", {"amount": 1}, 1, "num"),
    ("ppm", {"concentration": 1}, 1, ""),
    ("ppb", {"concentration": 1}, 1e-3, ""),
    ("%", {"percentage": 1}, 1, ""),
    ("bpm", {"beat rate": 1}, 1, ""),
    ("dB", {"level": 1}, 1, ""),
    ("lx lux", {"illuminance": 1}, 1, "k"),
]
_TEMPERATURES = {
    "K kelvin": (1, 0),
    "°C C degC celsius": (1, 273.15),
    "°F F degF fahrenheit": (5 / 9, 459.67 * 5 / 9),
}
_MOST_TERMS = 3


def is_unit(spelling: str, any_case: bool = True) -> bool:
    """Whether `spelling` is a known unit like kW or m/s². With `any_case`, so is KW."""
    return bool(_meanings(spelling, any_case))


def find_conversion(old: str, new: str) -> Conversion | None:
    """None if the units measure different things, are unknown, or can be read in two ways."""
    olds, news = _meanings(old), _meanings(new)
    if not olds or not news:
        return Conversion() if _plain(old).casefold() == _plain(new).casefold() else None
    found = {
        Conversion(_tidy(a.scale / b.scale), _tidy((a.offset - b.offset) / b.scale))
        for a, b in product(olds, news)
        if a.powers == b.powers
    }
    if Conversion() in found:  # mw is whichever of mW and MW it meets
        return Conversion()
    return found.pop() if len(found) == 1 else None


def _plain(spelling: str) -> str:
    spelling = unicodedata.normalize("NFKC", spelling.replace("º", "°"))
    return re.sub(r"[\s^_]", "", spelling).replace("\N{GREEK SMALL LETTER MU}", "u")


def _tidy(number: float) -> float:
    return float(f"{number:.14g}")


@lru_cache(maxsize=1024)
def _meanings(spelling: str, any_case: bool = True) -> list[_Meaning]:
    """What a symbol or a quotient like m/s² can stand for; g is a mass or an acceleration."""
    terms = _plain(spelling).split("/")
    if len(terms) > _MOST_TERMS:
        return []
    choices = []
    for position, term in enumerate(terms):
        symbol, power = term, 1
        if term.endswith(("2", "3")):
            symbol, power = term[:-1], int(term[-1])
        if position > 0:  # below the line
            power = -power
        choices.append([(meaning, power) for meaning in _look_up(symbol, any_case)])
    return [_product(factors) for factors in product(*choices)]


def _product(factors: tuple[tuple[_Meaning, int], ...]) -> _Meaning:
    if len(factors) == 1 and factors[0][1] == 1:
        return factors[0][0]
    powers: Counter[str] = Counter()
    for meaning, power in factors:
        powers.update({quantity: count * power for quantity, count in meaning.powers})
    scale = math.prod(meaning.scale**power for meaning, power in factors)
    return _Meaning(frozenset(powers.items()), scale, 0)  # a rate like °C/h has no zero point


def _look_up(symbol: str, any_case: bool) -> list[_Meaning]:
    exact = [meaning for known, meaning in _SYMBOLS if known == symbol]
    if exact or not any_case or len(symbol) == 1:
        return exact
    return [meaning for known, meaning in _SYMBOLS if known.casefold() == symbol.casefold()]


def _symbols() -> list[tuple[str, _Meaning]]:
    symbols = []
    for spellings, powers, size, prefixes in _UNITS:
        for spelling, prefix in product(spellings.split(), ("", *prefixes)):
            scale = size * _PREFIXES.get(prefix, 1)
            symbols.append((prefix + spelling, _Meaning(frozenset(powers.items()), scale, 0)))
    for spellings, (scale, offset) in _TEMPERATURES.items():
        meaning = _Meaning(frozenset({("temperature", 1)}), scale, offset)
        symbols += [(spelling, meaning) for spelling in spellings.split()]
    return symbols


_SYMBOLS = _symbols()
