"""Finding the labelled part of a split."""

import numpy as np

from plants_lightning.data import UNLABELLED, Split
from plants_lightning.data.sampling import subsample
from plants_lightning.data.steps import observed_rows
from plants_lightning.tasks import LabelKind


def labelled_series(split: Split, kind: LabelKind, most: int | None = None) -> np.ndarray:
    """The sorted indices of the series that have a label, or of `most` of them at random."""
    labels = np.asarray(split.labels)
    known = np.flatnonzero(kind.strata(labels) != UNLABELLED)
    return known if most is None else known[subsample(labels[known], most)]


def known_states(split: Split | None) -> list[np.ndarray]:
    """Each recording's (time,) states, unlabelled in its history and where it has no values."""
    if split is None or split.labels is None:
        return []
    states = []
    for index, (values, labels) in enumerate(zip(split.series, split.labels, strict=True)):
        known = np.where(observed_rows(values), labels, UNLABELLED)
        known[: split.start(index)] = UNLABELLED
        states.append(known)
    return states


def any_known(states: list[np.ndarray]) -> bool:
    """Whether any step of these (time,) arrays has a state."""
    return any((row != UNLABELLED).any() for row in states)


def distinct_states(states: list[np.ndarray]) -> set[int]:
    """The states that these (time,) arrays hold."""
    return {state for row in states for state in np.unique(row).tolist()} - {UNLABELLED}


def has_labels(split: Split | None, kind: LabelKind) -> bool:
    """Whether the split has any label of this kind that is known."""
    if not split or split.labels is None:
        return False
    return (
        any_known(known_states(split)) if kind.per_step else len(labelled_series(split, kind)) > 0
    )
