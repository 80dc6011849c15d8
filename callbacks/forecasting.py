"""The probe for forecasting."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from plants_lightning.data import Schema, Split, SplitSource
from plants_lightning.data.channel_statistics import channel_statistics
from plants_lightning.distributed import shared_map
from plants_lightning.errors import InputError
from plants_lightning.forecasts import Forecast, PanelForecaster
from plants_lightning.forecasts.backtests import Backtester
from plants_lightning.forecasts.forecaster import COVERAGE, check_coverage
from plants_lightning.forecasts.scores import score, scored_origins
from plants_lightning.heads import EmbeddingRidge, Encoder, Forecaster, LinearForecaster
from plants_lightning.heads.base_forecaster import BaseForecaster
from plants_lightning.heads.features import causal_embeddings, evenly
from plants_lightning.storage.output_tables import OutputTable, beside, step_keys

from . import answer_plots, plots
from .forecast_answers import (
    add_answer_report,
    future_keys,
    target_names,
    warn_of_weak_forecasts,
    with_bounds,
)
from .probe import Probe, require
from .report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VALIDATION_STEPS = 4000
_SAVED_FORECASTS = 20


class ForecastProbe(Probe):
    """Logs `mse` and `mae` of the paper's ridge, and at test time the scores of the answers."""

    task = "forecasting"
    baseline = "linear"

    def __init__(self, coverage: float = COVERAGE, **kwargs: Any) -> None:
        """The horizons come from the data. The other arguments are those of `Probe`.

        Args:
            coverage: The share of the true values that the intervals should hold.
        """
        super().__init__(**kwargs)
        check_coverage(coverage)
        self.coverage = coverage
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
        return self._head(encoder, data.schema).fit(_known_so_far(data)).state_dict()

    def test(self, encoder: Encoder, untrained: Encoder | None, data: SplitSource) -> Report:
        """Score each forecaster at each horizon, and show forecasts of the longest recording."""
        schema, test, report = data.schema, require(data, "test"), Report()
        given = {"": encoder, "untrained_": untrained}
        encoders = {
            prefix: _OnePass(each, test) for prefix, each in given.items() if each is not None
        }
        by_horizon = {"horizon": np.array(schema.horizons)}
        others = {}
        try:
            others = _score_plain_heads(encoders, data, report, by_horizon)
        except InputError as error:
            report.notes.append(f"The paper's protocol was not scored. {error}")

        targets, _ = schema.forecast_roles()
        deviation = channel_statistics(require(data, "train").series)[1][targets]
        for prefix, source in encoders.items():
            head = self._head(source, schema).fit(_known_so_far(data))
            scores = score(head, test, schema.horizons)
            report.add(f"{prefix}answer_", scores.overall(deviation))
            by_horizon[f"{prefix}answer_mse"] = scores.by_horizon("mse", deviation**2)
            if not prefix:
                report.add("baseline_answer_", scores.overall(deviation, "naive_"))
                answer = head, scores
        add_answer_report(report, *answer, test, schema)
        report.tables["errors_by_horizon"] = [by_horizon]
        _add_examples(report, answer[0], others, test, schema)
        return report

    def answers(self, encoder: Encoder, split: Split, schema: Schema) -> Iterable[OutputTable]:
        """For each recording, a row for each step after its end, up to the longest horizon."""
        state, names = self._fitted_head(), target_names(schema)
        if "correction" in state:  # the head of a checkpoint from before there were intervals
            yield from _plain_answers(
                Forecaster(encoder, schema.horizons).load_state_dict(state), split, names
            )
            return
        head = self._head(encoder, schema).load_state_dict(state)
        warn_of_weak_forecasts(head, split)
        forecasts = shared_map(lambda index: head.predict(split.take([index])), range(len(split)))
        for keys, forecast in zip(
            future_keys(split, head.ends(split), head.horizon), forecasts, strict=True
        ):
            yield with_bounds(beside(keys, names, forecast.values.T), names, forecast)

    def plot(self, split: Split, schema: Schema, answers: Iterator[OutputTable]) -> "Figure":
        return answer_plots.forecasts(split, schema, answers)

    def _head(self, encoder: Encoder, schema: Schema) -> PanelForecaster:
        targets, known = schema.forecast_roles()
        return PanelForecaster(
            encoder, schema.horizons[-1], targets, known, self.coverage, shared_map
        )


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


def _known_so_far(data: SplitSource) -> Split:
    """The training series, up to the end of the validation data if that continues them."""
    train, val = require(data, "train"), data.split("val")
    if val and val.starts is not None and np.array_equal(val.starts, train.lengths()):
        return val
    return train


def _score_plain_heads(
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
    return {"paper protocol": heads[""], "linear baseline": heads["linear_"]}


def _check_no_covariates(schema: Schema) -> None:
    if len(target_names(schema)) < len(schema.channels):
        raise InputError("It forecasts every channel, and knows no covariates.")


def _plain_answers(head: Forecaster, split: Split, names: Sequence[str]) -> Iterator[OutputTable]:
    all_keys = future_keys(split, split.lengths(), int(head.horizons[-1]))
    forecasts = shared_map(lambda index: head.predict(split.series[index]), range(len(split)))
    for keys, forecast in zip(all_keys, forecasts, strict=True):
        yield beside(keys, names, forecast.T)


def _add_examples(
    report: Report,
    head: PanelForecaster,
    others: Mapping[str, BaseForecaster],
    test: Split,
    schema: Schema,
) -> None:
    """List and draw forecasts from evenly spaced origins of the longest series."""
    starts = [test.start(index) for index in range(len(test))]
    longest = int(np.argmax(test.lengths() - starts))
    series = test.take([longest])
    (history,) = head.histories(series)
    origins = scored_origins(history, head.horizon)
    origins = origins[evenly(len(origins), _SAVED_FORECASTS)]
    blocks = [
        each.forecast for each in Backtester(history, head.fitted, head.coverage).run(origins)
    ]
    ours = Forecast(*np.concatenate(blocks, axis=2))
    shown = {"answer": ours.values}
    for name, other in others.items():
        (track,) = other.tracks(series)
        shown[name] = other.forecast_in_units(track, origins, head.horizon)
    targets, _ = schema.forecast_roles()
    only_targets = replace(test, series=[values[:, targets] for values in test.series])
    names = target_names(schema)
    report.tables["predictions"] = _example_tables(only_targets, longest, origins, ours, names)
    report.figures["forecasts"] = partial(
        plots.forecasts, only_targets, longest, origins, shown, names, (ours.lower, ours.upper)
    )


def _example_tables(
    test: Split, index: int, origins: np.ndarray, forecasts: Forecast, names: Sequence[str]
) -> Iterator[OutputTable]:
    for number, origin in enumerate(origins):
        truth = test.series[index][origin + 1 : origin + 1 + forecasts.values.shape[2]]
        forecast = Forecast(*(part[:, number, : len(truth)].T for part in forecasts))
        keys = step_keys(test, index, slice(origin + 1, origin + 1 + len(truth)))
        table = beside(keys | {"steps_ahead": np.arange(1, len(truth) + 1)}, names, truth.T)
        table = beside(table, (f"{name}_forecast" for name in names), forecast.values.T)
        yield with_bounds(table, names, forecast)
