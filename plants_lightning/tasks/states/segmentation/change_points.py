"""The cuts that keep the most links within segments."""

import numpy as np
from scipy.special import rel_entr

from .links import Links

_LEAST_BLOCKS = 3  # in a segment
_PRICE_FOR_NOISE = 0.5
_BLOCKS_IN_A_CELL = 5
_TINY = 1e-9


def cut(links: Links, price: float) -> np.ndarray:
    """The segment of each of some consecutive blocks, by dynamic programming.

    It maximises the `evidence` for the segments, less `price` for each.
    """
    blocks = len(links)
    ends = np.append(0, links.found.sum(axis=1).cumsum())
    gains = _cohesion(_within(links.found), _within(links.expected), abs(ends - ends[:, None]))
    best = np.append(0, np.full(blocks, -np.inf))
    last_start = np.zeros(blocks + 1, np.int64)
    for stop in range(_LEAST_BLOCKS, blocks + 1):
        starts = slice(stop - _LEAST_BLOCKS + 1)
        totals = best[starts] + gains[starts, stop]
        last_start[stop] = totals.argmax()
        best[stop] = totals.max() - price

    edges = [blocks]
    while edges[0]:
        edges.insert(0, last_start[edges[0]])
    return np.arange(len(edges) - 1).repeat(np.diff(edges))


def evidence(links: Links) -> float:
    """The log likelihood ratio for links staying within their groups."""
    totals = links.found.sum(axis=1)
    return float(_cohesion(links.found.diagonal(), links.expected.diagonal(), totals).sum())


def link_noise(links: Links) -> float:
    """The unit in which to judge evidence: the variance of a count of links over its mean.

    The links of nearby steps are not independent, least of all in a short or smooth recording.
    So it is measured, about what a generous number of segments would explain.
    """
    segments = cut(links, _PRICE_FOR_NOISE)
    coarse = links.grouped(segments)
    excess = coarse.found / np.maximum(coarse.expected, _TINY)
    explained = links.expected * excess[np.ix_(segments, segments)]
    cells = Links(links.found, explained).grouped(np.arange(len(links)) // _BLOCKS_IN_A_CELL)
    return float(np.square(cells.found - cells.expected).sum() / cells.expected.sum())


def _cohesion(inside: np.ndarray, expected: np.ndarray, total: np.ndarray) -> np.ndarray:
    """The binomial log likelihood ratio, made negative if fewer links stay than expected."""
    leaving = rel_entr(np.maximum(total - inside, 0), np.maximum(total - expected, _TINY))
    return np.sign(inside - expected) * (rel_entr(inside, np.maximum(expected, _TINY)) + leaving)


def _within(counts: np.ndarray) -> np.ndarray:
    """Row i, column j: the sum of the counts among the blocks from i to just before j."""
    sums = np.pad(counts.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    return np.maximum(sums.diagonal()[:, None] + sums.diagonal() - sums - sums.T, 0)
