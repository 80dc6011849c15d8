"""The probe for forecasting."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from plants_lightning.data import Schema, Split, SplitSource
from plants_lightning.data.time_grid import future_times
from plants_lightning.distributed import shared_map
from plants_lightning.heads import EmbeddingRidge, Encoder, Forecaster, LinearForecaster
from plants_lightning.heads.base_forecaster import BaseForecaster
from plants_lightning.heads.features import causal_embeddings, evenly
from plants_lightning.storage.output_tables import OutputTable, beside, step_keys

from . import plots
from .probe import Probe, require
from .report import Report

_VALIDATION_STEPS = 4000
_SAVED_FORECASTS = 20
_NAMES = {"": "paper protocol", "forecaster_": "forecaster", "linear_": "linear baseline"}


class ForecastProbe(Probe):
    """Logs `mse` and `mae` of the paper's ridge, and at test time of both other forecasters."""

    task = "forecasting"
    baseline = "linear"

    def __init__(self, **kwargs: Any) -> None:
        """The arguments are those of `Probe`; the horizons come from the data."""
        super().__init__(**kwargs)
        self.rows = {
            "mse": "paper protocol",
            "mae": "paper protocol",
            "forecaster_mse": "lookback and embeddings",
            "forecaster_mae": "lookback and embeddings",
        }

    def validate(self, encoder: Encoder, data: SplitSource) -> dict[str, float]:
        return _validate(EmbeddingRidge(encoder, data.schema.horizons[0], shared_map), data)

    def validate_baseline(self, data: SplitSource) -> dict[str, float]:
        return _validate(LinearForecaster(data.schema.horizons[0]), data)

    def fit_head(self, encoder: Encoder, data: SplitSource) -> dict[str, Any]:
        head = Forecaster(encoder, data.schema.horizons, shared_map)
        return head.fit(require(data, "train"), data.split("val")).state_dict()

    def test(self, encoder: Encoder, untrained: Encoder | None, data: SplitSource) -> Report:
        """Score each forecaster at each horizon, and show forecasts of the longest recording."""
        horizons = data.schema.horizons
        test = require(data, "test")
        heads: dict[str, BaseForecaster] = {"linear_": LinearForecaster(horizons)}
        for prefix, source in (("", encoder), ("untrained_", untrained)):
            if source is not None:
                source = _OnePass(source, test)
                heads[prefix] = EmbeddingRidge(source, horizons, shared_map)
                heads[f"{prefix}forecaster_"] = Forecaster(source, horizons, shared_map)
        report = Report()
        by_horizon = {"horizon": np.array(horizons)}
        for prefix, head in heads.items():
            errors = head.fit(require(data, "train"), data.split("val")).errors(test)
            by_horizon |= {f"{prefix}mse": errors[:, 0], f"{prefix}mae": errors[:, 1]}
            mse, mae = errors.mean(axis=0)
            scores = {"mse": mse, "mae": mae}
            report.add(prefix, scores)
            if prefix == "linear_":  # it is the baseline of both heads that use embeddings
                report.add("baseline_", scores)
                report.add("baseline_forecaster_", scores)
        report.tables["errors_by_horizon"] = [by_horizon]
        starts = [test.start(index) for index in range(len(test))]
        longest = int(np.argmax(test.lengths() - starts))
        shown = {name: heads[prefix] for prefix, name in _NAMES.items()}
        origins, forecasts = _examples(shown, test, longest)
        channels = data.schema.channels
        report.tables["predictions"] = _example_tables(test, longest, origins, forecasts, channels)
        report.figures["forecasts"] = partial(
            plots.forecasts, test, longest, origins, forecasts, channels
        )
        return report

    def answers(self, encoder: Encoder, split: Split, schema: Schema) -> Iterable[OutputTable]:
        """For each recording, a row for each step after its end, up to the longest horizon."""
        head = Forecaster(encoder, schema.horizons).load_state_dict(self._fitted_head())
        horizon = schema.horizons[-1]
        times = [future_times(past, horizon) for past in split.times or []]
        all_have_times = bool(times) and all(ahead is not None for ahead in times)
        untimed = Split(split.series, ids=split.ids)
        forecasts = shared_map(lambda index: head.predict(split.series[index]), range(len(split)))
        for index, forecast in enumerate(forecasts):
            keys = step_keys(untimed, index, slice(1, horizon + 1))
            keys["steps_ahead"] = keys.pop("step")
            if all_have_times:
                keys["time"] = times[index]
            yield beside(keys, schema.channels, forecast.T)


class _OnePass:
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


def _validate(head: BaseForecaster, data: SplitSource) -> dict[str, float]:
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


def _examples(
    heads: dict[str, BaseForecaster], test: Split, index: int
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Evenly spaced origins of one series, and (channels, origins, horizon) in its own units."""
    forecasts = {}
    for name, head in heads.items():
        horizon = int(head.horizons[-1])
        (track,) = head.tracks(test.take([index]))
        origins = track.origins(horizon)
        origins = origins[evenly(len(origins), _SAVED_FORECASTS)]
        forecasts[name] = head.forecast_in_units(track, origins, horizon)
    return origins, forecasts


def _example_tables(
    test: Split,
    index: int,
    origins: np.ndarray,
    forecasts: dict[str, np.ndarray],
    channels: tuple[str, ...],
) -> Iterator[OutputTable]:
    values = forecasts["forecaster"]
    horizon = values.shape[2]
    for number, origin in enumerate(origins):
        steps = slice(origin + 1, origin + 1 + horizon)
        keys = step_keys(test, index, steps) | {"steps_ahead": np.arange(1, horizon + 1)}
        table = beside(keys, channels, test.series[index][steps].T)
        yield beside(table, (f"{name}_forecast" for name in channels), values[:, number])
