"""Searching a recording for states, first as a whole and then in ever shorter parts."""

from itertools import pairwise

import numpy as np

from plants_lightning.data.steps import segments

from .blur import without_blur
from .change_points import cut, evidence, link_noise
from .links import count_links
from .merging import merge
from .views import Signal

_MOST_BLOCKS = 150
_LEAST_STEPS_IN_A_BLOCK = 4
_SHORTEST_RECORDING = 96
_SHORTEST_PART = 200

_LEAST_EVIDENCE = 20  # for a change, and for two states to differ; in units of `link_noise`
# A segment of a state that recurs holds few of its links. Cheaper cuts bring such ones forward.
_DISCOUNTS = (0.3, 0.1)
_MOST_NOISE_AMONG_PARTS = 0.1

# Parts are many, so a change in one of them must be plain to see.
_SEPARATION_IN_THE_WHOLE, _SEPARATION_IN_A_PART, _SEPARATION_AMONG_PARTS = 0.1, 0.6, 0.3
_MOST_DRIFT = 0.12


def find_states(signal: Signal) -> np.ndarray:
    """The (time,) states of a recording, numbered from 0. Without a change, all are 0."""
    if len(signal) < _SHORTEST_RECORDING:
        return np.zeros(len(signal), np.int64)
    return without_blur(signal.values, _search(signal, is_whole=True))


def _search(signal: Signal, is_whole: bool) -> np.ndarray:
    states, noise = _at_one_scale(signal, is_whole)
    edges = _edges_of_parts(states)
    parts = [_search_part(signal.part(start, stop)) for start, stop in pairwise(edges)]
    if not any(part.any() for part in parts):
        return states

    first_numbers = np.cumsum([0, *(part.max() + 1 for part in parts[:-1])])
    groups = np.concatenate([p + first for p, first in zip(parts, first_numbers, strict=True)])
    lengths = [stop - start for start, stop, _ in segments(groups)]
    # Wide windows would blur a brief state away, and narrow ones cannot tell slow states apart.
    spans = [min(len(signal), int(4 * length)) for length in (min(lengths), np.median(lengths))]
    links = count_links(signal, groups, spans)
    least_evidence = _LEAST_EVIDENCE * min(noise, _MOST_NOISE_AMONG_PARTS)
    return merge(links, least_evidence, _SEPARATION_AMONG_PARTS)[groups]


def _search_part(signal: Signal) -> np.ndarray:
    if len(signal) < _SHORTEST_PART:
        return np.zeros(len(signal), np.int64)
    return _search(signal, is_whole=False)


def _edges_of_parts(states: np.ndarray) -> list[int]:
    """The segments. Without any, equal parts: many short segments look like one from afar."""
    length = len(states)
    if states.any():
        return [start for start, _, _ in segments(states)] + [length]
    if length < 2 * _SHORTEST_PART:
        return []
    count = 4 if length >= 6 * _SHORTEST_PART else 2
    return [number * length // count for number in range(count + 1)]


def _at_one_scale(signal: Signal, is_whole: bool) -> tuple[np.ndarray, float]:
    """The (time,) states that show at the scale of the signal's length, and its `link_noise`."""
    length = len(signal)
    block_count = min(_MOST_BLOCKS, length // _LEAST_STEPS_IN_A_BLOCK)
    blocks = np.arange(length) * block_count // length
    links = count_links(signal, blocks, [length])
    noise = link_noise(links)
    price = _LEAST_EVIDENCE * noise
    separation = _SEPARATION_IN_THE_WHOLE if is_whole else _SEPARATION_IN_A_PART

    def proposal(discount: float) -> np.ndarray:
        pieces = cut(links, discount * price)
        return merge(links.grouped(pieces), price, separation)[pieces]

    def is_steady(states: np.ndarray) -> bool:
        return _drift(signal.values, states[blocks]) <= _MOST_DRIFT

    def merit(states: np.ndarray) -> float:
        return evidence(links.grouped(states)) - price * np.count_nonzero(np.diff(states))

    plain = proposal(1.0)
    if not is_whole and not is_steady(plain):
        plain = np.zeros_like(plain)
    others = filter(is_steady, map(proposal, _DISCOUNTS))
    return max([plain, *others], key=merit)[blocks], noise


def _drift(values: np.ndarray, states: np.ndarray) -> float:
    """The share of the variance within segments that lies between their quarters.

    It is high where the segments are only the phases of a slow cycle, or steps along a trend.
    """
    total = 0.0
    for start, stop, _ in segments(states):
        inside = values[start:stop]
        levels = [quarter.mean(axis=0) for quarter in np.array_split(inside, 4)]
        total += len(inside) * np.var(levels, axis=0).sum() / max(inside.var(axis=0).sum(), 1e-12)
    return total / len(values)
