"""Writing what `predict` says of stretches: answers for windows, suggestions and explanations."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from lightning import Trainer

from plants_lightning.applying import plots
from plants_lightning.applying.explanations import explain
from plants_lightning.applying.stretches import Stretches
from plants_lightning.applying.suggestions import COUNT, suggest, suggestion_table
from plants_lightning.applying.windows import window_segments, window_tables
from plants_lightning.data import Schema, Split
from plants_lightning.distributed import shared_map
from plants_lightning.errors import InputError
from plants_lightning.module import PLanTS
from plants_lightning.storage.output_formats import check_suffix, write_table
from plants_lightning.storage.output_tables import OutputTable
from plants_lightning.tasks import task_named

from .probe import Probe
from .writer import EmbeddingWriter, probe_for, publish, save_figure


@dataclass(frozen=True)
class StretchOptions:
    """The flags of `plants predict` of the same names.

    Raises:
        InputError: If one would have no effect, or a file's suffix is not that of a table.
    """

    window: int | None = None
    stride: int | None = None
    suggest: str | None = None
    count: int | None = None
    explain: str | None = None

    def __post_init__(self) -> None:
        for path in filter(None, (self.suggest, self.explain)):
            check_suffix(path)
        if self.count is not None and self.suggest is None:
            raise InputError("--count needs --suggest.")
        if self.suggest and (self.explain or self.stride):
            raise InputError("--suggest goes with neither --explain nor --stride. Run it alone.")


class StretchWriter(EmbeddingWriter):
    """An `EmbeddingWriter` whose `plot` shows the suggestions or the explanations, if any.

    Args:
        options: What else to write.
        training_data: What the run trained on, if that is at hand.
        arguments: Of `EmbeddingWriter`.
    """

    def __init__(self, options: StretchOptions, training_data: Any, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.options, self._training_data, self._drawing = options, training_data, None
        if options.suggest or options.explain:
            self._drawing, self.plot = self.plot, None

    @property
    def files(self) -> list[str | Path]:
        own = (self.options.suggest, self.options.explain, self._drawing)
        return [*super().files, *filter(None, own)]

    def _write(self, trainer: Trainer, model: PLanTS, split: Split, schema: Schema) -> None:
        options, figure = self.options, None
        cases = Stretches.of(split, options.window, options.stride)
        if cases.are_windows:
            self._write_windows(trainer, model, cases, schema)
        else:
            super()._write(trainer, model, split, schema)
        if options.suggest:
            callbacks = trainer.callbacks  # type: ignore[attr-defined]
            probe = next((each for each in callbacks if isinstance(each, Probe)), None)
            head = probe.restored_head(model, schema) if probe and probe.head else None
            count = COUNT if options.count is None else options.count
            chosen = suggest(model, head, split, schema, count, options.window, shared_map)
            publish(trainer, Path(options.suggest), [suggestion_table(chosen)], write_table)
            figure = partial(plots.suggestions, chosen, schema)
        if options.explain:
            head = probe_for(trainer, schema).restored_head(model, schema)
            found = explain(model, head, cases, schema, self._training_data)
            publish(trainer, Path(options.explain), [found.table], write_table)
            figure = partial(plots.explanations, found, schema)
        if figure and self._drawing:
            publish(trainer, Path(self._drawing), [figure()], save_figure)

    def _write_windows(
        self, trainer: Trainer, model: PLanTS, windows: Stretches, schema: Schema
    ) -> None:
        pooling = "max" if self.pooling == "auto" else self.pooling
        self._write_embeddings(trainer, model, windows.as_split(), schema, pooling)
        if not (self.answers or self.segments or self.plot):
            return
        if self.segments and task_named(schema.task).has_targets:
            raise InputError("--segments joins windows of one class, and this model gives numbers.")
        probe, pieces = probe_for(trainer, schema), defaultdict(list)

        def noting_predictions() -> Iterator[OutputTable]:
            answer = probe.answerer(model, schema, shared_map)
            for table in window_tables(model, answer, windows, schema):
                for name in [name for name in table if name.startswith("prediction")]:
                    pieces[name].append(table[name])
                yield table

        if self.answers:
            publish(trainer, Path(self.answers), noting_predictions(), write_table)
        else:
            deque(noting_predictions(), maxlen=0)
        predictions = {name: np.concatenate(parts) for name, parts in pieces.items()}
        if self.segments:
            table = window_segments(windows, predictions["prediction"])
            publish(trainer, Path(self.segments), [table], write_table)
        if self.plot:
            figure = plots.windows(windows, schema, predictions)
            publish(trainer, Path(self.plot), [figure], save_figure)
