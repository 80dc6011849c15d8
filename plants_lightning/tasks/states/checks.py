"""The labelled steps on which the candidates for a recording's states are compared."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plants_lightning.data import UNLABELLED, Series, Split
from plants_lightning.data.sampling import evenly
from plants_lightning.data.steps import labelled_segments
from plants_lightning.tasks.supervised.labels import any_known, distinct_states, known_states

_MOST_STEPS = 200_000


@dataclass(frozen=True)
class Checked:
    """Raw (time, channels) values, of which the steps that have (time,) states count.

    Attributes:
        unseen: Whether no candidate has been fitted on those states.
    """

    values: np.ndarray
    states: np.ndarray
    unseen: bool


@dataclass(frozen=True)
class Errors:
    """For each labelled segment: its state, its steps, and how many each path gets wrong."""

    states: np.ndarray
    steps: np.ndarray
    wrong: np.ndarray

    @classmethod
    def of(cls, paths: Sequence[np.ndarray], check: Sequence[Checked]) -> "Errors":
        """From the (paths, time) states of each checked recording."""
        found = [
            (state, stop - start, (rows[:, start:stop] != state).sum(axis=1))
            for rows, recording in zip(paths, check, strict=True)
            for start, stop, state in labelled_segments(recording.states)
        ]
        states, steps, wrong = map(np.array, zip(*found, strict=True))
        return cls(states, steps, wrong.T)

    def by_segment(self) -> np.ndarray:
        """(paths, segments): the share of each segment that is wrong."""
        return self.wrong / self.steps

    def overall(self) -> np.ndarray:
        """(paths,): the plain error rate plus the balanced one, so that brief states count too."""
        rates = [
            self.wrong[:, self.states == state].sum(axis=1) / self.steps[self.states == state].sum()
            for state in np.unique(self.states)
        ]
        return self.wrong.sum(axis=1) / self.steps.sum() + np.mean(rates, axis=0)


def check_for(
    series: Series, states: list[np.ndarray], unseen: list[np.ndarray], val: Split | None
) -> tuple[str, list[Checked]]:
    """The name and the recordings of the check: validation data, or else held-out segments.

    A state that those lack is checked on its training segments, or smoothing could erase it unseen.

    Args:
        series: The training recordings.
        states: Their (time,) states.
        unseen: (time,) flags for those that are held out, if there is no validation data.
        val: With labels, or None.
    """
    if val is not None:
        name, other_series, other_states = "the validation data", val.series, known_states(val)
    else:
        name, other_series = "held-out training segments", series
        other_states = [np.where(*pair, UNLABELLED) for pair in zip(unseen, states, strict=True)]
    # No candidate can give a state that training lacks, so it tells nothing about them.
    learned = distinct_states(states)
    check = _shortened(other_series, _only(other_states, learned), unseen=True)
    lacking = learned - distinct_states([recording.states for recording in check])
    on_training = _shortened(series, _only(states, lacking), unseen=False)
    return name if check else "the training data", check + on_training


def _only(states: list[np.ndarray], wanted: set[int]) -> list[np.ndarray]:
    return [np.where(np.isin(row, list(wanted)), row, UNLABELLED) for row in states]


def _shortened(series: Series, states: list[np.ndarray], unseen: bool) -> list[Checked]:
    """Without recordings that have no labels, and with a bounded number of steps in all."""
    labelled = [index for index, row in enumerate(states) if any_known([row])]
    if not labelled:
        return []
    longest = max(len(states[index]) for index in labelled)
    check = []
    for index in np.array(labelled)[evenly(len(labelled), max(1, _MOST_STEPS // longest))]:
        first_label = int(np.argmax(states[index] != UNLABELLED))
        start = max(0, min(first_label, len(states[index]) - _MOST_STEPS))
        steps = slice(start, start + _MOST_STEPS)
        check.append(Checked(series[index][steps], states[index][steps], unseen))
    return check
