"""Kinds of made-up series. They are the base model's prior: it expects what it has met here.

Most recipes give a series on a logarithmic scale, and `_observed` turns that into values.
"""

from typing import NamedTuple

import numpy as np

from .processes import Processes

_ANY = 0
_YEAR_IN_WEEKS = 365.25 / 7


class _Clock(NamedTuple):
    """A time step, by the steps in its two cycles, and the lengths that such series have."""

    season: int
    long: int
    shortest: int
    longest: float
    weight: float


_CLOCKS = (
    _Clock(1, 1, 0, 70, 3),  # years
    _Clock(4, 1, 20, 160, 2.5),
    _Clock(12, 1, 30, 500, 3),
    _Clock(52, 1, 90, 2000, 1.5),
    _Clock(7, 364, 30, np.inf, 2),
    _Clock(5, 260, 40, np.inf, 0.3),
    _Clock(24, 168, 120, np.inf, 3),
    _Clock(48, 336, 400, np.inf, 0.7),
    _Clock(96, 672, 800, np.inf, 1),
    _Clock(144, 1008, 1500, np.inf, 0.3),
    _Clock(288, 2016, 2000, np.inf, 0.3),
    _Clock(1, 1, 70, np.inf, 0.8),
    _Clock(_ANY, 1, 30, np.inf, 1),
)


def made_up_series(random: np.random.Generator, length: int) -> tuple[np.ndarray, tuple[int, int]]:
    """(length,) values with NaN in any gaps, and the periods that their calendar would suggest."""
    clocks = [clock for clock in _CLOCKS if clock.shortest <= length <= clock.longest]
    weights = np.array([clock.weight for clock in clocks])
    season, long, *_ = clocks[weights.cumsum().searchsorted(weights.sum() * random.random())]
    draw = Processes(random, length)
    is_coarse = long == 1 and (season in (4, 12, 52) or (season == 1 and length <= 70))
    season = season or int(draw.size(3, min(length / 3, 300)))
    if draw.chance(0.06):
        values = _textbook(draw, season, long)
    else:
        logarithm = _logarithm(draw, season, long, is_coarse)
        values = _observed(draw, (logarithm - logarithm[length // 3]).clip(-8, 8), season)
    return _with_faults(draw, values), (season, long)


def _logarithm(draw: Processes, season: int, long: int, is_coarse: bool) -> np.ndarray:
    if is_coarse and season > 4 and draw.chance(0.25 if season == 52 else 0.03):
        return _epidemic(draw, season)
    if is_coarse and draw.chance(0.88):
        return _economy(draw, season)
    if not is_coarse and draw.chance(0.12 if season <= 7 else 0.03):
        return _market(draw)
    return _activity(draw, season, long)


def _textbook(draw: Processes, season: int, long: int) -> np.ndarray:
    """Values themselves: cycles that never change, a straight trend and white noise."""
    series = draw.random.standard_normal(draw.length) * draw.size(0.005, 1)
    for period, share in ((season, 0.85), (long, 0.2)):
        if period > 1 and draw.chance(share):
            sine = np.sin(2 * np.pi * (draw.steps / period + draw.random.random()))
            series += sine if draw.chance(0.4) else draw.profile(period)[draw.steps % period]
    if draw.chance(0.6):
        series += draw.steps / draw.length * draw.random.normal(0.4, 1) * draw.size(1, 20)
    return series + (draw.size(1, 30) - series.min() if draw.chance(0.7) else 0)


def _economy(draw: Processes, per_year: int) -> np.ndarray:
    """Growth that changes its pace, with booms and slumps."""
    size, chance = draw.size, draw.chance
    volatility = size(0.015, 0.2)  # in a year
    growth = np.zeros(draw.length)
    if chance(0.85):
        growth += draw.shocks() * volatility * size(0.3, 1.3) * np.sqrt(per_year)
    if chance(0.8):
        growth += draw.random.normal(0.05, 0.05) * (1 if chance(0.75) else 0.2)
        growth += draw.wander(per_year * size(0.7, 15)) * volatility * size(0.1, 1.2)
    if chance(0.45):
        growth += draw.regimes(per_year * size(1.5, 12)) * volatility * size(0.3, 2)
    series = growth.cumsum() / per_year
    if chance(0.5):
        series += draw.wander(per_year * size(0.2, 3), chance(0.4)) * volatility * size(0.3, 1.5)
    if chance(0.25):
        series += (draw.shocks() * draw.events(0.1 / per_year)).cumsum() * volatility * size(1, 4)
    noise = volatility * (size(0.1, 3) if per_year in (4, 12) else size(0.04, 1.4))
    if per_year > 1 and chance(0.7):
        wave = draw.wave(_YEAR_IN_WEEKS if per_year == 52 and chance(0.7) else per_year)
        if per_year == 52 and chance(0.3):
            wave += draw.wave(_YEAR_IN_WEEKS / 12) * size(0.2, 2)
        swing = min(max(noise, volatility / np.sqrt(per_year)) * size(0.5, 10), 0.7)
        series += wave * swing * np.exp(draw.wander(per_year * size(2, 30)) * size(0.02, 0.4))
    return series + draw.noise(per_year) * noise


def _epidemic(draw: Processes, per_year: int) -> np.ndarray:
    """A peak each year, whose time and height vary."""
    size, years = draw.size, draw.steps / per_year
    phase = years + size(0.02, 0.09) * draw.wander(per_year, smooth=True)
    height = np.exp(draw.wander(per_year * size(0.3, 1), smooth=True) * size(0.1, 0.4))
    series = draw.peak(phase, 5) * height * size(0.7, 2.5)
    series += draw.wave(per_year, size(0.002, 0.06)) * size(0.03, 0.3)
    series += draw.wander(size(3, 15), smooth=True) * size(0.04, 0.25)
    series += draw.wander(5 * per_year) * size(0.05, 0.5) + years * draw.random.normal(0.03, 0.06)
    return series + draw.noise(per_year) * size(0.01, 0.1)


def _market(draw: Processes) -> np.ndarray:
    """A price, whose past moves say next to nothing."""
    moves = draw.shocks() * np.exp(draw.wander(draw.size(10, 200)) * draw.size(0.1, 0.6))
    return (moves + draw.random.normal(0, 0.03)).cumsum() * draw.size(0.002, 0.03)


def _activity(draw: Processes, season: int, long: int) -> np.ndarray:
    """Load, traffic, sales or weather: cycles on a level that wanders."""
    size, chance = draw.size, draw.chance
    unit = season if season > 1 else size(3, 50)
    series = np.zeros(draw.length)
    if season > 1 and chance(0.88):
        series += _routine(draw, season, long) * size(0.3, 3)
    if long > 7 * season and chance(0.5):
        series += draw.wave(long * _YEAR_IN_WEEKS / 52) * size(0.15, 3)
    if chance(0.85):
        series += draw.wander(unit * size(0.05, 3), chance(0.5)) * size(0.08, 1.2)
    if chance(0.75):
        series += draw.wander(unit * size(2, 100), chance(0.3)) * size(0.1, 2.5)
    if chance(0.15):
        series += draw.shocks().cumsum() * size(0.05, 1.5) / np.sqrt(unit)
    if chance(0.25):
        slope = draw.random.standard_normal() + draw.wander(unit * size(3, 50))
        series += slope.cumsum() * size(0.003, 0.15) / unit
    if chance(0.2):
        series += draw.regimes(draw.length * size(0.1, 2)) * size(0.5, 3)
    if chance(0.12):  # outages and promotions
        is_odd = draw.wander(unit * size(0.2, 3), smooth=True) > draw.random.uniform(1, 2)
        series += is_odd * draw.random.normal(0, 2.5)
    series += draw.noise(season) * (size(0.02, 0.7) if season > 12 else size(0.08, 1.5))
    return series * size(0.04, 0.5)


def _routine(draw: Processes, season: int, long: int) -> np.ndarray:
    """The main cycle. A day's may differ at weekends and on holidays, and from day to day."""
    size, chance, random = draw.size, draw.chance, draw.random
    # A detected period is rounded, and so may slip.
    period = season + random.uniform(-0.5, 0.5) if long == 1 and chance(0.5) else season
    wave = draw.wave(period, size(0.002, 0.05) if season > 12 and chance(0.25) else 0)
    if long == 7 * season and chance(0.7):
        day = (draw.steps + random.integers(long)) // season
        resting = np.array([random.choice([1, random.random()]), 1, 0, 0, 0, 0, 0])[day % 7]
        if chance(0.4):
            resting = np.maximum(resting, draw.events(0.025)[day])
        at_rest = wave * random.random() + draw.wave(season) * size(0.1, 0.7)
        wave += resting * (at_rest - abs(random.normal(0.5, 0.7)) - wave) * size(0.3, 1)
        wave += draw.wave(long) * size(0.02, 0.3)
    if chance(0.7):
        swing = np.exp(draw.wander(season * size(0.3, 20)) * size(0.03, 0.5))
        wave = (wave + random.uniform(0, 1.5)) * swing
    return wave


def _observed(draw: Processes, logarithm: np.ndarray, season: int) -> np.ndarray:
    """Counts, positive amounts, or readings of any sign. Some are clipped, rounded or held."""
    size, chance, random = draw.size, draw.chance, draw.random
    if chance(0.28 if season == 7 else 0.06):
        rate = np.exp(logarithm) * size(0.08, 20)
        if chance(0.6):
            shape = size(0.7, 10)
            rate *= random.gamma(shape, 1 / shape, draw.length)
        if chance(0.3):  # out of stock
            rate *= draw.wander(size(10, 200), smooth=True) < random.uniform(0.7, 2)
        return np.asarray(random.poisson(rate.clip(max=1e6)), np.float64)
    if chance(0.65):
        values = np.exp(logarithm) if chance(0.6) else np.logaddexp(0, 2 * logarithm + 1)
    else:
        spread = logarithm.std() + 1e-9
        zero = random.normal(0, 2) if chance(0.5) else size(2, 100)
        values = logarithm * random.choice([1, 1, -1]) + spread * zero
        if chance(0.15):  # as sunshine is at night
            values = (values - np.quantile(values, random.uniform(0.05, 0.6))).clip(0)
        elif chance(0.15):
            values = np.round(values / (spread * size(0.05, 1)))
    return np.asarray(values)


def _with_faults(draw: Processes, values: np.ndarray) -> np.ndarray:
    """Values that are held for a while, jump to a new level, or are missing."""
    size, chance, length = draw.size, draw.chance, draw.length
    if length > 70 and chance(0.03):
        values = values[np.maximum.accumulate(draw.steps * draw.events(size(0.02, 0.6)))]
    if length > 70 and chance(0.03):  # not yet sold, no longer sold, or a dead sensor
        values[draw.regimes(length / 3) > 0.3] = 0 if chance(0.6) else values[length // 2]
    if chance(0.02):
        values += draw.regimes(length / 2) * np.abs(np.diff(values)).mean() * size(5, 300)
    if chance(0.15):
        width = int(size(1, max(2, length / 30)))
        values[draw.events(size(0.01, 0.3))[draw.steps // width]] = np.nan
    return values
