"""The probe for clusters of whole series."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch

from plants_lightning.data import UNLABELLED, Schema, Series, Split, SplitSource
from plants_lightning.distributed import shared_map
from plants_lightning.errors import InputError, check_range
from plants_lightning.heads import Encoder, SeriesClusters, metrics
from plants_lightning.heads.baselines import RawValues
from plants_lightning.heads.clustering import (
    find_centres,
    nearest_centres,
    silhouette,
)
from plants_lightning.heads.features import sample_indices, step_embeddings
from plants_lightning.heads.neighbours import nearest_points
from plants_lightning.storage.output_tables import OutputTable, class_names, series_keys

from .cluster_plot import cluster_figure
from .pooled import VALIDATION_CASES, beginnings, validation_steps
from .probe import Probe, require
from .report import Report

_BASELINE_SERIES = 5_000
_BASELINE_VALUES = 2_048
_SAME_SERIES = 0.01  # a distance that covers the rounding of another device or batch


@dataclass(frozen=True)
class _Placed:
    """Series as (n, size) points, among the (clusters, size) centres of the training series."""

    points: np.ndarray
    centres: np.ndarray

    def clusters(self) -> np.ndarray:
        return nearest_centres(self.points, self.centres)

    def distances(self) -> np.ndarray:
        return np.linalg.norm(self.points - self.centres[self.clusters()], axis=1)


class ClusteringProbe(Probe):
    """Clusters whole series without labels, and finds the training series nearest to each.

    It logs `silhouette` and, if the data has labels, how well the clusters agree with them.
    """

    task = "clustering"
    baseline = "raw values"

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
        head = self._fit(encoder, train, self._count(data))
        return _scores(_place(head, train, val), val, "cluster_agreement")

    def validate_baseline(self, data: SplitSource) -> dict[str, float]:
        train, val = _validation_samples(data)
        return _scores(_place_raw(train, val, self._count(data)), val, "cluster_agreement")

    def fit_head(self, encoder: Encoder, data: SplitSource) -> dict[str, Any]:
        """The state of the clusters and, for the neighbours, the training ids and points."""
        train = require(data, "train")
        head = self._fit(encoder, train, self._count(data))
        if not self.neighbours:
            return head.state_dict()
        ids = series_keys(train)["id"].tolist()
        return head.state_dict() | {"ids": ids, "points": torch.from_numpy(head.points)}

    def test(self, encoder: Encoder, untrained: Encoder | None, data: SplitSource) -> Report:
        """List, draw and score the clusters of the test split, or else of the training split."""
        train = require(data, "train")
        test = data.split("test") or train
        head = self._fit(encoder, train, self._count(data))
        ours = _place(head, train, test)
        count = len(head.centres)  # the controls get as many, so that their scores compare
        placings = {"": ours}
        if untrained is not None:
            placings["untrained_"] = _place(self._fit(untrained, train, count), train, test)
        if self.controls:
            placings["baseline_"] = _place_raw(train, test, count)

        report = Report()
        for prefix, placed in placings.items():
            report.add(prefix, _scores(placed, test, "answer_cluster_agreement"))
        sizes = ", ".join(map(str, np.bincount(ours.clusters(), minlength=count)))
        part = "Training" if test is train else "Test"
        report.notes.append(f"{part} series in each cluster: {sizes}.")

        table = self._table(test, ours, series_keys(train)["id"], head.points)
        if test.labels is not None:
            table["label"] = class_names(np.asarray(test.labels), data.schema.classes)
        report.tables["predictions"] = [table]
        report.figures["clusters"] = partial(
            cluster_figure, test, data.schema, ours.points, ours.clusters(), ours.distances()
        )
        return report

    def answers(self, encoder: Encoder, split: Split, schema: Schema) -> Iterable[OutputTable]:
        """A row for each series: its cluster, its distance to the centre, and its neighbours."""
        state = self._fitted_head()
        head = SeriesClusters(encoder, mapper=shared_map).load_state_dict(state)
        if self.clusters not in (None, len(head.centres)):
            raise InputError(
                f"The run found {len(head.centres)} clusters. For {self.clusters}, fit again "
                "with that --probe.clusters."
            )
        if self.neighbours and "points" not in state:
            raise InputError(
                "The run was fitted with --probe.neighbours 0, so it kept no training series. "
                "Ask for none, or fit again."
            )
        placed = _Placed(head.locate(split.series), head.centres)
        known = state.get("points", torch.empty(0)).cpu().numpy()
        return [self._table(split, placed, np.array(state.get("ids", [])), known)]

    def _count(self, data: SplitSource) -> int | None:
        classes = len(data.schema.classes)
        return self.clusters or (classes if classes > 1 else None)

    def _fit(self, encoder: Encoder, train: Split, count: int | None) -> SeriesClusters:
        return SeriesClusters(encoder, count, shared_map).fit(train.series)

    def _table(
        self, split: Split, placed: _Placed, train_ids: np.ndarray, train_points: np.ndarray
    ) -> dict[str, Any]:
        table = series_keys(split)
        table["prediction"] = np.array([f"cluster_{number}" for number in placed.clusters()])
        table["distance"] = placed.distances()
        if self.neighbours:
            # One more than is listed, since one may be the series itself.
            count = min(self.neighbours + 1, len(train_ids))
            indices, distances = nearest_points(train_points, placed.points, count)
            table |= _neighbour_columns(table["id"], train_ids[indices], distances)
        return table


def _neighbour_columns(
    ids: np.ndarray, found: np.ndarray, distances: np.ndarray
) -> dict[str, np.ndarray]:
    """Columns for all but one of the (n, count) neighbours `found`: itself, or the farthest."""
    # An id alone does not tell, since two files may each number their series from 0.
    itself = (found == ids[:, None]) & (distances < _SAME_SERIES)
    kept = np.argsort(itself, axis=1, kind="stable")[:, :-1]
    rows = np.arange(len(ids))
    columns = {}
    for number, places in enumerate(kept.T, start=1):
        columns[f"neighbour_{number}"] = found[rows, places]
        columns[f"neighbour_{number}_distance"] = distances[rows, places]
    return columns


def _place(head: SeriesClusters, train: Split, scored: Split) -> _Placed:
    return _Placed(head.points if scored is train else head.locate(scored.series), head.centres)


def _place_raw(train: Split, scored: Split, count: int | None) -> _Placed:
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

    return _Placed(flattened(scored.series), find_centres(flattened(sample.series), count))


def _scores(placed: _Placed, split: Split, agreement_name: str) -> dict[str, float]:
    clusters = placed.clusters()
    scores = {}
    if (separation := silhouette(placed.points, clusters)) is not None:
        scores["silhouette"] = separation
    labels = np.asarray(() if split.labels is None else split.labels)
    if np.count_nonzero(labels != UNLABELLED) > 1:
        scores[agreement_name] = metrics.cluster_agreement(clusters, labels)
    return scores


def _validation_samples(data: SplitSource) -> tuple[Split, Split]:
    whole = require(data, "train")
    steps = validation_steps(len(whole))

    def sampled(split: Split) -> Split:
        return beginnings(split.take(sample_indices(len(split), VALIDATION_CASES)), steps)

    train = sampled(whole)
    val = data.split("val")
    return train, sampled(val) if val else train
