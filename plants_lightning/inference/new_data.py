"""New data as a trained model needs it, and its embeddings as the rows of a table."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal, get_args

from plants_lightning.adapter.source import AdaptedData, split_source
from plants_lightning.data import Schema, Split, numbered_channels
from plants_lightning.data.own_scale import prepare
from plants_lightning.data.split import require
from plants_lightning.data.steps import observed_rows
from plants_lightning.data.tensors import check_shape
from plants_lightning.distributed import Mapper
from plants_lightning.errors import check_choice
from plants_lightning.module import PLanTS
from plants_lightning.storage.output_formats import EmbeddingPiece
from plants_lightning.storage.output_tables import series_keys, step_keys
from plants_lightning.tasks import NO_TASK

logger = logging.getLogger(__name__)
OutputPooling = Literal["auto", "max", "mean", "none"]


def read_for_model(model: PLanTS, data: Any) -> tuple[Split, Schema]:
    """The series to predict on, in the model's channels, and the model's schema.

    `data` is any datamodule or DataLoader. Unless it is ours, its channels match by position.

    Raises:
        InputError: If the data has no such series, or they do not suit the model.
    """
    data = split_source(data)
    if isinstance(data, AdaptedData):  # its own schema would need the labels
        count = model.hparams["in_channels"]
        schema = model.schema or Schema(NO_TASK.name, numbered_channels(count), named=False)
        check_shape((1, *require(data, "predict").series[0].shape), count)
    else:
        if model.schema is not None:
            data.expect(model.schema)
        schema = model.schema or data.schema
    split = replace(require(data, "predict"), starts=None)
    if not getattr(data, "prepares_series", False) and schema.preparation != "none":
        split = _prepared(split, schema)
    model.check_range(split.series)
    return split, schema


def embedding_rows(
    model: PLanTS, split: Split, schema: Schema, pooling: OutputPooling, mapper: Mapper = map
) -> tuple[int, Iterator[EmbeddingPiece]]:
    """How many rows the embeddings have, and those rows a piece at a time.

    "auto" gives a row for each step of recordings, and else the maximum over time.
    """
    check_choice("pooling", pooling, get_args(OutputPooling))
    embedder = model.averaged.embedder()
    split = replace(split, calendar=None)  # times stay in UTC, since NumPy's files hold no zone

    def of_steps() -> Iterator[EmbeddingPiece]:
        for index, steps, z in embedder.chunks(split.series, mapper):
            observed = observed_rows(split.series[index][steps])
            yield step_keys(split, index, steps) | {"observed": observed}, z.numpy()

    if pooling == "none" or (pooling == "auto" and schema.recording):
        return int(split.lengths().sum()), of_steps()
    pooled = embedder.pooled(split.series, "mean" if pooling == "mean" else "max", mapper)
    return len(split), iter([(series_keys(split), pooled.numpy())])


def _prepared(split: Split, schema: Schema) -> Split:
    known = split.normal_steps
    part = "first half" if known is None else "normal steps"
    logger.info("As in training, each series is standardised by its %s.", part)
    counts = split.lengths() // 2 if known is None else known
    pairs = zip(split.series, counts, strict=True)
    return replace(split, series=[prepare(x, int(n), schema.preparation) for x, n in pairs])
