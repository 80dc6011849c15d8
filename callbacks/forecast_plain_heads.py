"""The forecasters that put all series on one scale, the paper's among them."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from plants_lightning.data import Schema, Split, SplitSource
from plants_lightning.distributed import shared_map
from plants_lightning.errors import InputError
from plants_lightning.heads import EmbeddingRidge, Encoder, Forecaster, LinearForecaster
from plants_lightning.heads.base_forecaster import BaseForecaster
from plants_lightning.heads.features import causal_embeddings
from plants_lightning.storage.output_tables import OutputTable, beside

from .forecast_answers import (
    future_keys,
    target_names,
)
from .probe import require
from .report import Report

_VALIDATION_STEPS = 4000


class OnePass:
    """Embeds each test recording once: the earlier splits are its first steps."""

    causal = True

    def __init__(self, encoder: Encoder, test: Split) -> None:
        self._encoder = encoder
        embeddings = shared_map(partial(causal_embeddings, encoder), list(test.series))
        self._known = list(zip(test.series, embeddings, strict=True))

    def encode(self, x: Tensor, pooling: None = None) -> Tensor:
        """Embed (1, time, channels), by looking it up if it starts a test recording."""
        (values,) = x.numpy()
        for whole, z in self._known:
            if np.array_equal(whole[: len(values)], values, equal_nan=True):
                return torch.from_numpy(z[None, : len(values)])
        return torch.from_numpy(causal_embeddings(self._encoder, values)[None])


def validation_errors(head: BaseForecaster, data: SplitSource) -> dict[str, float]:
    """The shortest horizon, on the steps nearest the border between the two splits."""
    train = require(data, "train")
    val = data.split("val")
    if not val:
        return {}
    steps = _VALIDATION_STEPS + int(head.horizons[0])
    pieces = []
    starts = []
    for index, values in enumerate(val.series):
        border = val.start(index)
        first = max(border - _VALIDATION_STEPS // 4, 0)  # the steps before it are history
        pieces.append(values[first : border + steps])
        starts.append(border - first)
    near_border = Split(pieces, starts=starts)
    head.fit([values[-2 * steps :] for values in train.series], near_border)
    mse, mae = head.errors(near_border)[0]
    return {"mse": mse, "mae": mae}


def score_plain_heads(
    encoders: Mapping[str, Encoder], data: SplitSource, report: Report, by_horizon: dict[str, Any]
) -> dict[str, BaseForecaster]:
    """Add the errors of the heads that forecast all channels on one scale, and give two to draw."""
    horizons = data.schema.horizons
    _check_no_covariates(data.schema)
    heads: dict[str, BaseForecaster] = {"linear_": LinearForecaster(horizons)}
    for prefix, source in encoders.items():
        heads[prefix] = EmbeddingRidge(source, horizons, shared_map)
        heads[f"{prefix}forecaster_"] = Forecaster(source, horizons, shared_map)
    for prefix, head in heads.items():
        head.fit(require(data, "train"), data.split("val"))
        errors = head.errors(require(data, "test"))
        by_horizon |= {f"{prefix}mse": errors[:, 0], f"{prefix}mae": errors[:, 1]}
        mse, mae = errors.mean(axis=0)
        scores = {"mse": mse, "mae": mae}
        report.add(prefix, scores)
        if prefix == "linear_":  # it is the baseline of both heads that use embeddings
            report.add("baseline_", scores)
            report.add("baseline_forecaster_", scores)
    return {"paper's readout": heads[""], "linear baseline": heads["linear_"]}


def _check_no_covariates(schema: Schema) -> None:
    if len(target_names(schema)) < len(schema.channels):
        raise InputError("It forecasts every channel, and knows no covariates.")


def plain_answers(head: Forecaster, split: Split, schema: Schema) -> Iterator[OutputTable]:
    """For each series, the forecast after its end, without intervals."""
    all_keys = future_keys(split, split.lengths(), int(head.horizons[-1]), schema)
    forecasts = shared_map(lambda index: head.predict(split.series[index]), range(len(split)))
    for keys, forecast in zip(all_keys, forecasts, strict=True):
        yield beside(keys, target_names(schema), forecast.T)
