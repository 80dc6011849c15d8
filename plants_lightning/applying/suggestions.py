"""What to label next: series or stretches that are typical, unlike each other, and uncertain."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import rankdata

from plants_lightning.data import Schema, Split
from plants_lightning.data.sampling import sample_indices
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError, check_count
from plants_lightning.features.encoding import Encoder
from plants_lightning.storage.output_tables import OutputTable
from plants_lightning.tasks import LabelSet, StepFlags, task_named
from plants_lightning.tasks.clustering.neighbours import Neighbours
from plants_lightning.tasks.supervised.head import AnswerHead

from .stretches import Stretches

COUNT = 20
_WINDOW = 128
_MOST_CANDIDATES = 3000


def suggest(
    encoder: Encoder,
    head: Any,
    split: Split,
    schema: Schema,
    count: int = COUNT,
    window: int | None = None,
    mapper: Mapper = map,
) -> Stretches:
    """The `count` series without a label that are most worth one, the best first.

    Args:
        encoder: Tells which series are alike.
        head: If it is an `AnswerHead`, what it is unsure of counts for more.
        split: With the labels that are known.
        schema: The model's.
        count: How many to give, if there are as many.
        window: Choose among stretches of this many steps. Recordings are always cut.
        mapper: `shared_map` shares the encoding among ranks.

    Raises:
        InputError: If the task learns from no labels, or everything has one.
    """
    check_count("--count", count, 1)
    task = task_named(schema.task)
    if task.recording and (task.labels is None or isinstance(task.labels, StepFlags)):
        raise InputError(f"--suggest is for labels, and the task {task.name} learns from none.")
    if window is None and (schema.recording or len(split) == 1):
        window = int(np.clip(split.lengths().sum() // (4 * count), 2, _WINDOW))
        window = max(min(window, int(split.lengths().min())), 2)
    cases = Stretches.of(split, window)
    labelled = _are_labelled(cases, schema)
    if labelled.all():
        raise InputError("Everything has a label already, so there is nothing to suggest.")
    parts = (np.flatnonzero(flags) for flags in (~labelled, labelled))
    free, known = (rows[sample_indices(len(rows), _MOST_CANDIDATES)] for rows in parts)
    points = (
        Neighbours(encoder, mapper).fit(cases.take(np.r_[free, known]).as_split().series).points
    )
    weights = np.ones(len(free))
    if isinstance(head, AnswerHead) and not head.kind.is_numeric:
        weights = np.square(rankdata(_doubts(head, cases.take(free).as_split())))
    return cases.take(free[medoids(points[: len(free)], points[len(free) :], weights, count)])


def suggestion_table(chosen: Stretches) -> OutputTable:
    """As `--data.labels_from` takes it, once the labels are filled in."""
    return chosen.keys() | {"label": np.full(len(chosen), "", object)}


def medoids(points: np.ndarray, known: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Those of (n, size) points that in turn bring all the others nearest to a labelled one.

    The `known` points have labels already, and each point's distance counts by its weight.
    """
    distances = cdist(points, points).astype(np.float32)
    nearest = cdist(points, known).min(axis=1, initial=distances.max()).astype(np.float32)
    chosen: list[int] = []
    for _ in range(min(count, len(points))):
        gains = weights @ (nearest[:, None] - distances).clip(0)
        gains[chosen] = -1
        chosen.append(int(gains.argmax()))
        nearest = np.minimum(nearest, distances[:, chosen[-1]])
    return np.array(chosen)


def _are_labelled(cases: Stretches, schema: Schema) -> np.ndarray:
    """A stretch is if any of its steps is, so that no new label overlaps an old one."""
    kind, labels = task_named(schema.task).labels, cases.recordings.labels
    if kind is None or labels is None:
        return np.zeros(len(cases), bool)
    if not kind.per_step:
        return np.asarray(kind.known(np.asarray(labels))[cases.places[:, 0]])
    return np.array([kind.known(labels[i][first:stop]).any() for i, first, stop in cases.places])


def _doubts(head: AnswerHead, cases: Split) -> np.ndarray:
    """(n,) from 0 to 1: how near the head comes to giving another answer."""
    values = head.values(cases.series)
    if head.kind.per_step:
        values = np.array([steps.mean(axis=0) for steps in values])
    if isinstance(head.kind, LabelSet):
        return np.asarray(1 - np.abs(2 * values - 1).min(axis=1))
    second, first = np.sort(values, axis=1)[:, -2:].T
    return np.asarray(1 - (first - second))
