"""Removing the segments that are only the blur of a change.

Windows that span a sharp change resemble neither side, but they do resemble each other.
"""

import numpy as np

from plants_lightning.data.steps import segments

_LEAST_GAIN = 0.25  # in nats for each step
_LEAST_VARIANCE = 1e-4


def without_blur(values: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The (time,) states of standardised (time, channels), numbered from 0 again.

    A brief segment is shared out between its neighbours, if the levels and the changes within it
    are clearly likelier as one neighbour's and then the other's than as its own.
    """
    steps = np.hstack([values, np.diff(values, axis=0, prepend=values[1:2])])
    states = states.copy()
    found = segments(states)
    for before, (start, stop, _), after in zip(found, found[1:], found[2:], strict=False):
        sides = [steps[first:last] for first, last, _ in (before, after)]
        if states[start - 1] == after[2] or stop - start > max(map(len, sides)):
            continue
        inside = steps[start:stop]
        as_before, as_after = (_log_likelihoods(inside, side) for side in sides)
        totals = np.append(0, (as_before - as_after).cumsum()) + as_after.sum()
        # The step that jumps is unlikely on either side.
        jump = np.maximum(as_before, as_after).min()
        gain = totals.max() - jump - _log_likelihoods(inside, inside).sum()
        if gain > _LEAST_GAIN * len(inside):
            change = start + totals.argmax()
            states[start:change], states[change:stop] = states[start - 1], after[2]
    return np.unique(states, return_inverse=True)[1]


def _log_likelihoods(steps: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Of each of (time, columns), under independent Gaussians that are fitted to `like`."""
    variance = like.var(axis=0) + _LEAST_VARIANCE
    return -(np.square(steps - like.mean(axis=0)) / variance + np.log(variance)).sum(axis=1) / 2
