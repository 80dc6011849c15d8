"""Dividing labelled cases into parts that have as little in common as the data allows."""

import numpy as np

from plants_lightning.data import UNLABELLED, Split
from plants_lightning.tasks import LabelKind


def known_cases(split: Split, kind: LabelKind) -> list[np.ndarray]:
    """For each series, flags for its cases that have a label: one case, or one for each step."""
    assert split.labels is not None
    if not kind.per_step:
        return list(kind.known(np.asarray(split.labels))[:, None])
    steps = (kind.known(labels) for labels in split.labels)
    return [known & (np.arange(len(known)) >= split.start(i)) for i, known in enumerate(steps)]


def whole_units(split: Split, kind: LabelKind) -> list[list[int]]:
    """The indices of the series with labels: a list for each group or, without groups, for each."""
    members: dict[object, list[int]] = {}
    for index, known in enumerate(known_cases(split, kind)):
        if known.any():
            unit = index if split.groups is None else split.groups[index]
            members.setdefault(unit, []).append(index)
    return list(members.values())


def fold_numbers(split: Split, kind: LabelKind, count: int, enough: int) -> list[np.ndarray]:
    """Like `known_cases`, but each case's fold below `count`, or else `UNLABELLED`.

    With `enough` of the `whole_units`, those are dealt out, each class in turn. With fewer, each
    recording is cut into stretches of equally many labels.
    """
    known, units = known_cases(split, kind), whole_units(split, kind)
    folds = [np.full(len(each), UNLABELLED) for each in known]
    if kind.per_step and len(units) < enough:
        for numbers, flags in zip(folds, known, strict=True):
            numbers[flags] = np.arange(flags.sum()) * count // max(flags.sum(), 1)
        return folds
    units = [units[place] for place in np.random.default_rng(0).permutation(len(units))]
    if not kind.per_step:
        strata = kind.strata(np.asarray(split.labels))
        units.sort(key=lambda members: np.bincount(strata[members]).argmax())
    for place, members in enumerate(units):
        for index in members:
            folds[index][known[index]] = place % count
    return folds
