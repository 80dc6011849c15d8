"""Writing embeddings and answers for a whole dataset, in input order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import tee
from pathlib import Path
from typing import Any

from lightning import Callback, LightningModule, Trainer

from plants_lightning.adapter.source import trainer_source
from plants_lightning.data import Schema, Split
from plants_lightning.distributed import shared_map, wait_for_ranks
from plants_lightning.errors import InputError
from plants_lightning.inference.doubts import with_warnings
from plants_lightning.inference.new_data import OutputPooling, embedding_rows, read_for_model
from plants_lightning.module import PLanTS
from plants_lightning.progress import ongoing
from plants_lightning.storage.files import keeping_earlier
from plants_lightning.storage.output_formats import (
    EMBEDDING_SUFFIXES,
    FIGURE_SUFFIXES,
    FORMAT_VERSION,  # noqa: F401  (released under this module's name)
    check_suffix,
    write_embeddings,
    write_table,
)
from plants_lightning.storage.output_tables import OutputTable

from .probe import Probe


class EmbeddingWriter(Callback):
    """During `predict`, writes one file from rank 0 while all ranks encode.

    Rows go to disk as they are made, so memory does not grow with the length. A file already
    at the path is kept under a numbered name. A DataLoader's rows are in the order of its dataset,
    with their indices in it as ids.
    """

    replaces_predict_step = True
    """Tells `PLanTS` not to embed the batches too, which for a long recording may not fit."""

    def __init__(
        self,
        output: str | Path | None = None,
        pooling: OutputPooling = "auto",
        answers: str | Path | None = None,
        segments: str | Path | None = None,
        plot: str | Path | None = None,
    ) -> None:
        """
        Args:
            output: The .npz, .csv or .parquet file for the embeddings.
            pooling: "auto" gives a row for each step of recordings, else the maximum over time.
            answers: The .csv or .parquet file for what the probe's fitted head says.
            segments: The .csv or .parquet file for the events, or the runs of one state, in those
                answers.
            plot: The .png, .svg or .pdf file for the first series with their answers.
        """
        if output is not None:
            check_suffix(output, EMBEDDING_SUFFIXES)
        for table in (answers, segments):
            if table is not None:
                check_suffix(table)
        if plot is not None:
            check_suffix(plot, FIGURE_SUFFIXES)
        self.output, self.pooling = output, pooling
        self.answers, self.segments, self.plot = answers, segments, plot

    @property
    def files(self) -> list[str | Path]:
        """Those that it writes."""
        return list(filter(None, (self.output, self.answers, self.segments, self.plot)))

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        if stage == "predict":
            trainer_source(trainer, anew=True)

    @ongoing("Predicting")
    def on_predict_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, PLanTS)
        self._write(trainer, pl_module, *read_for_model(pl_module, trainer_source(trainer)))
        wait_for_ranks()

    def _write(self, trainer: Trainer, model: PLanTS, split: Split, schema: Schema) -> None:
        self._write_embeddings(trainer, model, split, schema, self.pooling)
        if self.answers is not None or self.segments is not None or self.plot is not None:
            probe = probe_for(trainer, schema)
            tables = with_warnings(model, probe.answers(model, split, schema), split, schema)
            if self.plot is not None:
                figure, tables = _drawn(probe, split, schema, tables)
                publish(trainer, Path(self.plot), [figure], save_figure)
            self._write_answers(trainer, probe, tables)

    def _write_embeddings(
        self, trainer: Trainer, model: PLanTS, split: Split, schema: Schema, pooling: OutputPooling
    ) -> None:
        if self.output is not None:
            rows, pieces = embedding_rows(model, split, schema, pooling, shared_map)
            publish(trainer, Path(self.output), pieces, partial(write_embeddings, rows=rows))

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
            publish(trainer, Path(self.answers), noting_segments(), write_table)
        if self.segments is not None:
            publish(trainer, Path(self.segments), segments, write_table)


def _drawn(
    probe: Probe, split: Split, schema: Schema, tables: Iterator[OutputTable]
) -> tuple[Any, Iterator[OutputTable]]:
    """The probe's figure, and all the tables again. Only those that it took stay in memory."""
    to_draw, to_write = tee(tables)
    return probe.plot(split, schema, to_draw), to_write


def save_figure(path: Path, figures: list[Any]) -> None:
    """A `write` for `publish`, whose one piece is a figure."""
    figures[0].savefig(path, dpi=110)


def probe_for(trainer: Trainer, schema: Schema) -> Probe:
    """The Trainer's probe of this task; an `InputError` if it has none."""
    for callback in trainer.callbacks:  # type: ignore[attr-defined]
        if isinstance(callback, Probe) and callback.task == schema.task:
            return callback
    raise InputError(
        "There are no answers to give: the model was trained without labels, horizons or a probe."
    )


def publish(
    trainer: Trainer, path: Path, pieces: Iterable[Any], write: Callable[[Path, Any], None]
) -> None:
    """Write from rank 0, and keep any earlier file under another name."""
    if not trainer.is_global_zero:
        deque(pieces, maxlen=0)  # making the pieces is what takes part in the collectives
        return
    with keeping_earlier(path) as unfinished:
        write(unfinished, pieces)
