"""Listing the series that are most like a given one."""

from pathlib import Path

import numpy as np
from lightning import LightningModule, Trainer

from plants_lightning.adapter.source import trainer_source
from plants_lightning.data import Schema, Split
from plants_lightning.data.split import require
from plants_lightning.distributed import shared_map
from plants_lightning.errors import InputError, check_count, listed
from plants_lightning.module import PLanTS
from plants_lightning.storage.output_formats import write_table
from plants_lightning.storage.output_tables import series_keys
from plants_lightning.tasks.clustering.neighbours import Neighbours
from plants_lightning.tasks.report import aligned

from .writer import EmbeddingWriter, publish


class SimilarWriter(EmbeddingWriter):
    """During `predict`, prints the data's series that are nearest to one of them.

    Args:
        to: The id of that series.
        count: How many to list, at most.
        table: A .csv or .parquet file for the same list.
    """

    def __init__(self, to: str, count: int, table: str | None = None) -> None:
        super().__init__(answers=table)
        check_count("--count", count, 1)
        self.to, self.count = to, count

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        super().setup(trainer, pl_module, stage)
        self._place(require(trainer_source(trainer), "predict"))  # before any training

    def _write(self, trainer: Trainer, model: PLanTS, split: Split, schema: Schema) -> None:
        given, points = self._place(split), Neighbours(model, shared_map).fit(split.series).points
        distances = np.linalg.norm(points - points[given], axis=1)
        order = np.argsort(distances, kind="stable")
        nearest = order[order != given][: self.count]
        table = {"id": series_keys(split)["id"][nearest], "distance": distances[nearest]}
        if self.answers is not None:
            publish(trainer, Path(self.answers), [table], write_table)
        pairs = zip(table["id"], table["distance"], strict=True)
        rows = [[listed([name]), f"{distance:.3f}"] for name, distance in pairs]
        trainer.print(f"\n{aligned([[f'most like {self.to!r}', 'distance'], *rows])}")

    def _place(self, split: Split) -> int:
        ids = [str(name) for name in series_keys(split)["id"]]
        if len(ids) < 2:
            raise InputError(
                "The data is one series, so there is no other to compare it with. If a column "
                "tells series apart, name it with --data.id_column."
            )
        if self.to not in ids:
            raise InputError(f"No series has the id {self.to!r}. The ids are {listed(ids)}.")
        return ids.index(self.to)
