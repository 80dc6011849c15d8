"""Linking each moment of a recording to those most like it, and counting the links by group."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from .views import Signal, View, views_of

_TOTAL_LINKS = 150.0  # the counts are scaled to this sum, so evidence has one unit at any length
_NEIGHBOURS = 2
_MOST_QUERIES = 1500
_QUERIES_OF_A_GROUP = 10
_MOST_CANDIDATES = 16_000
_QUERIES_AT_ONCE = 256
_SINKHORN_ROUNDS = 6


@dataclass(frozen=True)
class Links:
    """How many moments of each group have their nearest neighbours in each other one.

    Attributes:
        found: (groups, groups) and symmetric.
        expected: The same if all groups were alike, given that overlapping windows never link.
    """

    found: np.ndarray
    expected: np.ndarray

    def __len__(self) -> int:
        return len(self.found)

    def grouped(self, groups: np.ndarray) -> Self:
        """The links among larger groups, given the one that each of these belongs to."""
        members = np.eye(groups.max() + 1)[groups]
        return type(self)(members.T @ self.found @ members, members.T @ self.expected @ members)


def count_links(signal: Signal, groups: np.ndarray, spans: Sequence[int]) -> Links:
    """The links among groups of steps, averaged over the views. They are the same every time.

    Args:
        signal: Of at least three windows of the widest view.
        groups: (time,), numbered from 0 without a gap.
        spans: As for `views_of`.
    """
    each = [_links_in(view, groups) for view in views_of(signal, spans)]
    return Links(
        np.mean([links.found for links in each], axis=0),
        np.mean([links.expected for links in each], axis=0),
    )


def _links_in(view: View, groups: np.ndarray) -> Links:
    length, count, window = len(groups), groups.max() + 1, view.window
    generator = np.random.default_rng(0)
    queries = _draw(groups, max(_MOST_QUERIES, _QUERIES_OF_A_GROUP * count), generator)
    # Candidates come in short runs, of which only the best counts: its next step is no news.
    run = window // 4
    within_run = np.arange(0, run, view.stride)
    groups_of_runs = groups[run // 2 :: run][: length // run]
    runs = run * _draw(groups_of_runs, _MOST_CANDIDATES // len(within_run), generator)
    middles = runs + run // 2

    points = view.at(queries, generator)
    candidates = view.at((within_run[:, None] + runs).ravel(), generator)
    distances = _least_distances(points, candidates, len(runs))
    inside = (window // 2, length - window // 2)  # where a window can be centred
    apart = abs(queries.clip(*inside)[:, None] - middles.clip(*inside)) >= window + run // 2
    distances[~apart] = np.inf
    nearest = distances.argpartition(_NEIGHBOURS, axis=1)[:, :_NEIGHBOURS]

    found = np.zeros((count, count))
    is_link = np.take_along_axis(apart, nearest, axis=1)
    np.add.at(found, (groups[queries, None], groups[middles[nearest]]), is_link)
    found = (found + found.T) * _TOTAL_LINKS / (2 * found.sum())
    members = np.eye(count, dtype=np.float32)
    possible = members[groups[queries]].T @ apart.astype(np.float32) @ members[groups[middles]]
    return Links(found, _sinkhorn(possible + possible.T, found.sum(axis=1)))


def _draw(groups: np.ndarray, most: int, generator: np.random.Generator) -> np.ndarray:
    """At most `most` random indices. A small group gets more than its share, or it is missed."""
    waits = generator.exponential(np.sqrt(np.bincount(groups))[groups])
    return np.sort(waits.argsort()[:most])


def _least_distances(points: np.ndarray, candidates: np.ndarray, runs: int) -> np.ndarray:
    """(points, runs): the squared distance to each run's nearest candidate, less a constant."""
    centre = candidates.mean(axis=0)  # or float32 would round small differences away
    points, candidates = points - centre, candidates - centre
    squares = np.square(candidates).sum(axis=1)
    least = []
    for first in range(0, len(points), _QUERIES_AT_ONCE):
        distances = -2 * points[first : first + _QUERIES_AT_ONCE] @ candidates.T
        distances += squares
        least.append(distances.reshape(len(distances), -1, runs).min(axis=1))
    return np.concatenate(least)


def _sinkhorn(possible: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Scale the rows and columns until each group has its total: some attract more links."""
    expected = possible.astype(np.float64) + 1e-3
    for _ in range(_SINKHORN_ROUNDS):
        expected *= (totals / (expected.sum(axis=1) + 1e-12))[:, None]
        expected *= totals / (expected.sum(axis=0) + 1e-12)
    return (expected + expected.T) / 2
