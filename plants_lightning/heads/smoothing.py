"""The likeliest sequence of states, when every change of state has a price."""

from collections.abc import Sequence

import numpy as np


def smooth_states(scores: np.ndarray, penalties: Sequence[float]) -> np.ndarray:
    """For each penalty, the states with the highest total score less that for each change.

    This is Viterbi's algorithm. With one price for all changes, it is linear in the states.

    Args:
        scores: (time, states), such as log probabilities.
        penalties: In the units of the scores. With 0, each step takes its own best state.

    Returns:
        (penalties, time) state indices.

    Example:
        >>> scores = np.log([[0.9, 0.1], [0.4, 0.6], [0.9, 0.1], [0.1, 0.9], [0.1, 0.9]])
        >>> smooth_states(scores, [0, 1]).tolist()
        [[0, 1, 0, 1, 1], [0, 0, 0, 1, 1]]
    """
    prices = np.asarray(penalties, np.float64)[:, None]
    time, states = scores.shape
    totals = np.zeros((len(prices), states))
    leaders = np.empty((time, len(prices)), np.int64)
    changed = np.empty((time, len(prices), states), bool)
    for step in range(time):
        leaders[step] = totals.argmax(axis=1)
        after_a_change = totals.max(axis=1, keepdims=True) - prices
        changed[step] = totals < after_a_change
        totals = np.maximum(totals, after_a_change) + scores[step]

    paths = np.empty((len(prices), time), np.int64)
    for row, state in enumerate(totals.argmax(axis=1)):
        for step in reversed(range(time)):
            paths[row, step] = state
            if changed[step, row, state]:
                state = leaders[step, row]
    return paths
