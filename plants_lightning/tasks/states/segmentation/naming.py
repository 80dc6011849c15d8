"""Knowing the states of one recording again in another."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from .merging import join_cheapest_pair

NEW = -1


@dataclass(frozen=True)
class Signatures:
    """What the patches of some states are like.

    Attributes:
        centres: (states, features), their mean embedding.
        spreads: (states,), their root mean square distance from it within a recording.
        sizes: (states,), their number.
    """

    centres: np.ndarray
    spreads: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, patches: np.ndarray, states: np.ndarray) -> Self:
        """From (n, features) embeddings and their (n,) states, numbered from 0 without a gap."""
        members = [patches[states == state] for state in range(states.max() + 1)]
        return cls(
            np.array([rows.mean(axis=0) for rows in members]),
            np.sqrt([rows.var(axis=0).sum() for rows in members]),
            np.bincount(states),
        )

    def __len__(self) -> int:
        return len(self.sizes)

    def take(self, chosen: np.ndarray) -> Self:
        """The states at these indices, or where this mask holds."""
        return type(self)(self.centres[chosen], self.spreads[chosen], self.sizes[chosen])

    def pooled(self, groups: np.ndarray) -> Self:
        """One state for each group, given the group of each of these."""
        weights = np.eye(groups.max() + 1)[groups].T * self.sizes
        sizes = weights.sum(axis=1)
        weights /= sizes[:, None]
        return type(self)(weights @ self.centres, weights @ self.spreads, sizes)


def match(found: Signatures, known: Signatures, most: int | None = None) -> np.ndarray:
    """For each state of one recording, the index of the known one that it is, or `NEW`.

    The recording has told its states apart, so no two get the same one unless `most` forces it.

    Args:
        found: The recording's states.
        known: The states to choose from.
        most: How many there may be, known and new together.
    """
    distances = cdist(found.centres, known.centres)
    in_reach = distances <= _reach(found, known)
    # Staying new costs more than any match in reach, and a large state has the first choice.
    savings = np.where(in_reach, distances - 2 * distances.max() - 1e-12, 0) * found.sizes[:, None]
    rows, columns = linear_sum_assignment(savings)
    names = np.full(len(found), NEW)
    names[rows] = np.where(in_reach[rows, columns], columns, NEW)
    if most is not None:
        strangest_first = np.argsort(-distances.min(axis=1))
        surplus = strangest_first[names[strangest_first] == NEW][max(most - len(known), 0) :]
        names[surplus] = distances[surplus].argmin(axis=1)
    return names


def learn(known: Signatures, found: Signatures) -> Signatures:
    """Take in the states of one more recording. Only those unlike every known one are added."""
    names = match(found, known)
    is_strange = (cdist(found.centres, known.centres) > _reach(found, known)).all(axis=1)
    names[is_strange] = len(known) + np.arange(is_strange.sum())
    found, names = found.take(names != NEW), names[names != NEW]
    both = Signatures(
        np.concatenate([known.centres, found.centres]),
        np.concatenate([known.spreads, found.spreads]),
        np.concatenate([known.sizes, found.sizes]),
    )
    return both.pooled(np.concatenate([np.arange(len(known)), names]))


def reduced(known: Signatures, most: int) -> Signatures:
    """At most `most` states, by joining those whose union adds the least variance."""
    while len(known) > most:
        weights = np.outer(known.sizes, known.sizes) / np.add.outer(known.sizes, known.sizes)
        costs = weights * cdist(known.centres, known.centres, "sqeuclidean")
        np.fill_diagonal(costs, np.inf)
        known = known.pooled(join_cheapest_pair(costs))
    return known


def _reach(found: Signatures, known: Signatures) -> np.ndarray:
    """(found, known): within the spread of both, or half way to the next known state."""
    reach = np.minimum.outer(found.spreads, known.spreads)
    if len(known) == 1:
        return reach
    to_next = np.sort(cdist(known.centres, known.centres), axis=1)[:, 1]
    return np.maximum(reach, to_next / 2)
