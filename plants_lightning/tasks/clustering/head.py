"""The head that gives each series its cluster, and the training series nearest to it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from sklearn.metrics import pairwise_distances_argmin

from plants_lightning.data import Schema, Split
from plants_lightning.errors import InputError
from plants_lightning.storage.output_tables import WARNING, OutputTable, series_keys
from plants_lightning.tasks.head import SchemaHead

from .k_means import SeriesClusters, has_structure
from .neighbours import nearest_points

_NO_STRUCTURE = "the training series form no clear clusters"
_SAME_SERIES = 0.01  # a distance that covers the rounding of another device or batch


@dataclass(frozen=True)
class Placed:
    """Series as (n, size) points, among the (clusters, size) centres of the training series."""

    points: np.ndarray
    centres: np.ndarray

    def clusters(self) -> np.ndarray:
        """(n,): the nearest centre of each."""
        return pairwise_distances_argmin(self.points, self.centres)

    def distances(self) -> np.ndarray:
        """(n,): how far each is from that centre."""
        return np.linalg.norm(self.points - self.centres[self.clusters()], axis=1)


@dataclass
class ClusterHead(SchemaHead):
    """A row for each series: its cluster, its distance to the centre, and its neighbours."""

    saved_as = "clusters"
    clusters: int | None
    neighbours: int

    def fit(self, train: Split) -> Self:
        """Find the clusters, and keep the ids and the points of the series."""
        count = cluster_count(self.clusters, self.schema)
        self.k_means = SeriesClusters(self.encoder, count, self.mapper).fit(train.series)
        self._ids, self.points = series_keys(train)["id"], self.k_means.points
        return self

    @cached_property
    def structured(self) -> bool:
        """Whether the clusters are more than cuts through one cloud of series."""
        return has_structure(self.points, self.k_means.centres)

    def place(self, split: Split) -> Placed:
        """Where the series lie among the clusters."""
        return Placed(self.k_means.locate(split.series), self.k_means.centres)

    def tables(self, split: Split) -> Iterable[OutputTable]:
        doubts = np.full(len(split), "" if self.structured else _NO_STRUCTURE, object)
        return [self.table(split, self.place(split)) | {WARNING: doubts}]

    def table(self, split: Split, placed: Placed) -> dict[str, Any]:
        """The answers for series that are already placed."""
        table = series_keys(split)
        table["prediction"] = np.array([f"cluster_{number}" for number in placed.clusters()])
        table["distance"] = placed.distances()
        if self.neighbours:
            # One more than is listed, since one may be the series itself.
            count = min(self.neighbours + 1, len(self._ids))
            indices, distances = nearest_points(self.points, placed.points, count)
            table |= _neighbour_columns(table["id"], self._ids[indices], distances)
        return table

    def _state(self) -> dict[str, Any]:
        state = self.k_means.state_dict() | {"structured": self.structured}
        if self.neighbours:
            state |= {"ids": self._ids.tolist(), "points": torch.from_numpy(self.points)}
        return state

    def _load(self, state: Mapping[str, Any]) -> None:
        self.k_means = SeriesClusters(self.encoder, mapper=self.mapper).load_state_dict(state)
        self.structured = bool(state.get("structured", True))
        if self.clusters not in (None, found := len(self.k_means.centres)):
            raise InputError(
                f"The run found {found} clusters. For {self.clusters}, fit again with that "
                "--probe.clusters."
            )
        if self.neighbours and "points" not in state:
            raise InputError(
                "The run was fitted with --probe.neighbours 0, so it kept no training series. "
                "Ask for none, or fit again."
            )
        if self.neighbours:
            self._ids, self.points = np.array(state["ids"]), state["points"].cpu().numpy()


def cluster_count(wanted: int | None, schema: Schema) -> int | None:
    """The number that was asked for, or else that of the classes; None leaves it to the data."""
    return wanted or (len(schema.classes) if len(schema.classes) > 1 else None)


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
