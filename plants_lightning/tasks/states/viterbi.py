"""The likeliest sequence of states, when every change of state has a price."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from plants_lightning.data.steps import labelled_segments


def transition_costs(sequences: Sequence[np.ndarray], count: int, longest_gap: int) -> np.ndarray:
    """Row i, column j: the cost of going from state i to state j.

    It is 1 for the state that most often comes next, and more for those that seldom or never do.
    So no change is ruled out, and without examples all cost the same.

    Args:
        sequences: (time,) arrays of states from 0 to `count` - 1, or `UNLABELLED`.
        count: The number of states.
        longest_gap: With more unlabelled steps between two states, another may have come between.

    Example:
        >>> transition_costs([np.array([0, 1, 0, 1, 2])], count=3, longest_gap=0).round(1).tolist()
        [[0.0, 1.0, 2.1], [1.0, 0.0, 1.0], [1.0, 1.0, 0.0]]
    """
    seen = np.ones((count, count))
    for states in sequences:
        for (_, stop, before), (start, _, after) in pairwise(labelled_segments(states)):
            if before != after and start - stop <= longest_gap:
                seen[before, after] += 1
    costs = 1 + np.log(seen.max(axis=1, keepdims=True) / seen)
    np.fill_diagonal(costs, 0)
    return costs


def viterbi_paths(scores: np.ndarray, costs: np.ndarray, penalties: Sequence[float]) -> np.ndarray:
    """For each penalty, the states with the highest total score less the price of their changes.

    Args:
        scores: (time, states), such as log probabilities.
        costs: (states, states), as from `transition_costs`. A price is a cost times a penalty.
        penalties: In the units of the scores. With 0, each step takes its own best state.

    Returns:
        (penalties, time) state indices.

    Example:
        >>> scores = np.log([[0.9, 0.1], [0.4, 0.6], [0.9, 0.1], [0.1, 0.9], [0.1, 0.9]])
        >>> viterbi_paths(scores, 1 - np.eye(2), [0, 1]).tolist()
        [[0, 1, 0, 1, 1], [0, 0, 0, 1, 1]]
    """
    prices = np.multiply.outer(penalties, costs)
    time, states = scores.shape
    totals = np.zeros((len(prices), states))
    came_from = np.empty((time, len(prices), states), np.min_scalar_type(states))
    for step in range(time):
        arrivals = totals[:, :, None] - prices
        came_from[step] = arrivals.argmax(axis=1)
        totals = arrivals.max(axis=1) + scores[step]

    paths = np.empty((len(prices), time), np.int64)
    for row, state in enumerate(totals.argmax(axis=1)):
        for step in reversed(range(time)):
            paths[row, step] = state
            state = came_from[step, row, state]
    return paths
