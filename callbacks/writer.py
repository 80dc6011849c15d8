"""Writing embeddings and answers for a whole dataset, in input order."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from lightning import Callback, LightningModule, Trainer

from plants_lightning.data import Schema, Split
from plants_lightning.data.own_scale import prepare
from plants_lightning.distributed import shared_map
from plants_lightning.errors import InputError
from plants_lightning.heads.features import observed_rows
from plants_lightning.module import PLanTS
from plants_lightning.storage.files import atomic_path, unused_path
from plants_lightning.storage.output_formats import (
    EMBEDDING_SUFFIXES,
    FORMAT_VERSION,  # noqa: F401  (released under this module's name)
    check_suffix,
    write_embeddings,
    write_table,
)
from plants_lightning.storage.output_tables import OutputTable, series_keys, step_keys

from .probe import Probe, require

logger = logging.getLogger(__name__)
OutputPooling = Literal["auto", "max", "mean", "none"]
_Piece = tuple[OutputTable, np.ndarray]


class EmbeddingWriter(Callback):
    """During `predict`, writes one file from rank 0 while all ranks encode.

    Rows go to disk as they are made, so memory does not grow with the length. A file already
    at the path is kept under a numbered name.
    """

    replaces_predict_step = True
    """Tells `PLanTS` not to embed the batches too, which for a long recording may not fit."""

    def __init__(
        self,
        output: str | Path | None = None,
        pooling: OutputPooling = "auto",
        answers: str | Path | None = None,
        segments: str | Path | None = None,
    ) -> None:
        """
        Args:
            output: The .npz, .csv or .parquet file for the embeddings.
            pooling: "auto" gives a row for each step of recordings, else the maximum over time.
            answers: The .csv or .parquet file for what the probe's fitted head says.
            segments: The .csv or .parquet file for the runs of one state in those answers.
        """
        if output is not None:
            check_suffix(output, EMBEDDING_SUFFIXES)
        for table in (answers, segments):
            if table is not None:
                check_suffix(table)
        self.output, self.pooling, self.answers, self.segments = output, pooling, answers, segments

    def on_predict_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, PLanTS)
        data = trainer.datamodule  # type: ignore[attr-defined]
        if pl_module.schema is not None:
            data.expect(pl_module.schema)
        schema = pl_module.schema or data.schema
        split = replace(require(data, "predict"), starts=None)
        if not data.prepares_series and schema.preparation != "none":
            logger.info("As in training, each series is standardised by its first half.")
            series = [
                prepare(values, len(values) // 2, schema.preparation) for values in split.series
            ]
            split = replace(split, series=series)
        pl_module.check_range(split.series)
        if self.output is not None:
            per_step = self.pooling == "none" or (self.pooling == "auto" and schema.recording)
            rows = int(split.lengths().sum()) if per_step else len(split)
            pieces = self._pieces(pl_module, split, per_step)
            _publish(trainer, Path(self.output), pieces, partial(write_embeddings, rows=rows))
        if self.answers is not None or self.segments is not None:
            probe = _probe(trainer, schema)
            self._write_answers(trainer, probe, probe.answers(pl_module, split, schema))

    def _write_answers(self, trainer: Trainer, probe: Probe, tables: Iterable[OutputTable]) -> None:
        segments = []

        def noting_segments() -> Iterator[OutputTable]:
            for table in tables:
                if self.segments is not None:
                    segments.append(probe.segments(table))
                yield table

        if self.answers is None:
            deque(noting_segments(), maxlen=0)
        else:
            _publish(trainer, Path(self.answers), noting_segments(), write_table)
        if self.segments is not None:
            _publish(trainer, Path(self.segments), segments, write_table)

    def _pieces(self, model: PLanTS, split: Split, per_step: bool) -> Iterator[_Piece]:
        embedder = model.averaged.embedder()
        if not per_step:
            pooling = "mean" if self.pooling == "mean" else "max"
            yield series_keys(split), embedder.pooled(split.series, pooling, shared_map).numpy()
            return
        for index, steps, z in embedder.chunks(split.series, shared_map):
            observed = observed_rows(split.series[index][steps])
            yield step_keys(split, index, steps) | {"observed": observed}, z.numpy()


def _probe(trainer: Trainer, schema: Schema) -> Probe:
    for callback in trainer.callbacks:  # type: ignore[attr-defined]
        if isinstance(callback, Probe) and callback.task == schema.task:
            return callback
    raise InputError(
        "There are no answers to give: the model was trained without labels, horizons or a probe."
    )


def _publish(
    trainer: Trainer, path: Path, pieces: Iterable[Any], write: Callable[[Path, Any], None]
) -> None:
    if not trainer.is_global_zero:
        deque(pieces, maxlen=0)  # making the pieces is what takes part in the collectives
        return
    with atomic_path(path) as unfinished:
        write(unfinished, pieces)
        if path.exists():
            logger.info("The earlier %s is now %s.", path.name, path.rename(unused_path(path)))
    logger.info("Wrote %s.", path)
