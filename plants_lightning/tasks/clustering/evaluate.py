"""Scoring clusters of whole series."""

from functools import partial
from typing import Any

import numpy as np
from lightning.pytorch.utilities import rank_zero_warn

from plants_lightning.data import UNLABELLED, Series, Split, SplitSource
from plants_lightning.data.sampling import sample_indices
from plants_lightning.data.split import require
from plants_lightning.distributed import shared_map
from plants_lightning.errors import check_range
from plants_lightning.features.encoding import Encoder, RawValues, step_embeddings
from plants_lightning.storage.output_tables import class_names
from plants_lightning.tasks import metrics
from plants_lightning.tasks.evaluation import (
    VALIDATION_CASES,
    Evaluation,
    beginnings,
    validation_steps,
)
from plants_lightning.tasks.intervals import Resampled, resample
from plants_lightning.tasks.report import Report
from plants_lightning.tasks.scoreboard import add_scoreboard, usual_controls

from .head import ClusterHead, Placed, cluster_count
from .k_means import find_centres, silhouette
from .plots import cluster_figure

_ONE_CLOUD = (
    "The training series form no clear clusters: cuts through one cloud of points would lie as far "
    "apart. The neighbours still hold."
)
_BASELINE_SERIES = 5_000
_BASELINE_VALUES = 2_048


class ClusteringEvaluation(Evaluation):
    """Clusters of whole series, beside those of the untrained encoder and of the raw values."""

    task = "clustering"
    baseline = "raw values"
    heads = (ClusterHead,)

    def __init__(self, clusters: int | None = None, neighbours: int = 3, **kwargs: Any) -> None:
        """Choose what the answers hold. The other arguments are those of `Probe`.

        Args:
            clusters: How many to find. Unset, the number of classes, or without labels the
                best of 2 to 8 by silhouette.
            neighbours: The nearest training series to list for each series. Unless it is 0,
                a checkpoint holds the id and the position of every training series.
        """
        if clusters is not None:
            check_range("clusters", clusters, 1)
        check_range("neighbours", neighbours, 0)
        super().__init__(**kwargs)
        self.clusters = clusters
        self.neighbours = neighbours
        self.rows = {
            "cluster_agreement": "adjusted Rand index",
            "answer_cluster_agreement": "adjusted Rand index",
            "silhouette": "each in its own space",
        }

    def validate(self, encoder: Encoder, data: SplitSource) -> dict[str, float]:
        """Cluster a sample of the training split; score the validation split, or that sample."""
        train, val = _validation_samples(data)
        head = self._head(encoder, data, self.clusters).fit(train)
        return _scores(_place(head, train, val), val, "cluster_agreement")

    def validate_baseline(self, data: SplitSource) -> dict[str, float]:
        train, val = _validation_samples(data)
        count = cluster_count(self.clusters, data.schema)
        return _scores(_place_raw(train, val, count), val, "cluster_agreement")

    def fit_head(self, encoder: Encoder, data: SplitSource) -> dict[str, Any]:
        head = self._head(encoder, data, self.clusters).fit(require(data, "train"))
        if not head.structured:
            rank_zero_warn(_ONE_CLOUD)
        return head.state_dict()

    def test(self, encoder: Encoder, untrained: Encoder | None, data: SplitSource) -> Report:
        """List, draw and score the clusters of the test split, or else of the training split."""
        train = require(data, "train")
        test = data.split("test") or train
        head = self._head(encoder, data, self.clusters).fit(train)
        ours = _place(head, train, test)
        count = len(ours.centres)  # the controls get as many, so that their scores compare
        placings = {"": ours}
        if untrained is not None:
            control = self._head(untrained, data, count).fit(train)
            placings["untrained_"] = _place(control, train, test)
        if self.controls:
            placings["baseline_"] = _place_raw(train, test, count)

        report = Report()
        for prefix, placed in placings.items():
            report.add(prefix, _scores(placed, test, "answer_cluster_agreement"))
        add_scoreboard(report, self.rows, usual_controls(self.baseline), _resampled(placings, test))
        sizes = ", ".join(map(str, np.bincount(ours.clusters(), minlength=count)))
        part = "Training" if test is train else "Test"
        report.notes.append(f"{part} series in each cluster: {sizes}.")
        if not head.structured:
            report.notes.append(_ONE_CLOUD)

        table = head.table(test, ours)
        if test.labels is not None:
            table["label"] = class_names(np.asarray(test.labels), data.schema.classes)
        report.tables["predictions"] = [table]
        report.figures["clusters"] = partial(
            cluster_figure, test, data.schema, ours.points, ours.clusters(), ours.distances()
        )
        return report

    def _head(self, encoder: Encoder, data: SplitSource, clusters: int | None) -> ClusterHead:
        return ClusterHead(encoder, data.schema, shared_map, clusters, self.neighbours)


def _place(head: ClusterHead, train: Split, scored: Split) -> Placed:
    return Placed(head.points, head.k_means.centres) if scored is train else head.place(scored)


def _place_raw(train: Split, scored: Split, count: int | None) -> Placed:
    """k-means on the standardised values, read at the same number of steps in every series."""
    sample = train.take(sample_indices(len(train), _BASELINE_SERIES))
    raw = RawValues(sample.series)
    most_steps = max(1, _BASELINE_VALUES // sample.series[0].shape[1])
    steps = min(int(np.median(sample.lengths())), most_steps)

    def flattened(series: Series) -> np.ndarray:
        rows = []
        for values in series:
            read = np.linspace(0, len(values) - 1, steps).round().astype(np.int64)
            rows.append(step_embeddings(raw, values[read]).ravel())
        return np.stack(rows)

    return Placed(flattened(scored.series), find_centres(flattened(sample.series), count))


def _scores(placed: Placed, split: Split, agreement_name: str) -> dict[str, float]:
    clusters = placed.clusters()
    scores = {}
    if (separation := silhouette(placed.points, clusters)) is not None:
        scores["silhouette"] = separation
    labels = np.asarray(() if split.labels is None else split.labels)
    if np.count_nonzero(labels != UNLABELLED) > 1:
        scores[agreement_name] = metrics.cluster_agreement(clusters, labels)
    return scores


def _resampled(placings: dict[str, Placed], split: Split) -> Resampled | None:
    """The agreement with the labels. Silhouettes, each in its own space, do not compare."""
    labels = np.asarray(() if split.labels is None else split.labels)
    known = np.flatnonzero(labels != UNLABELLED)
    clusters = {prefix: placed.clusters() for prefix, placed in placings.items()}

    def score(units: np.ndarray) -> dict[str, float]:
        rows = known[units]
        return {
            f"{prefix}answer_cluster_agreement": metrics.cluster_agreement(each[rows], labels[rows])
            for prefix, each in clusters.items()
        }

    return resample(score, len(known), "series", halves=True)


def _validation_samples(data: SplitSource) -> tuple[Split, Split]:
    whole = require(data, "train")
    steps = validation_steps(len(whole))

    def sampled(split: Split) -> Split:
        return beginnings(split.take(sample_indices(len(split), VALIDATION_CASES)), steps)

    train = sampled(whole)
    val = data.split("val")
    return train, sampled(val) if val else train
