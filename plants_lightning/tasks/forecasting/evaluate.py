"""Scoring forecasts: the answers, the paper's readout and their controls."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from plants_lightning.data import Schema, Split, SplitSource
from plants_lightning.data.channel_statistics import channel_statistics
from plants_lightning.data.sampling import sample_indices
from plants_lightning.data.split import require
from plants_lightning.distributed import shared_map
from plants_lightning.errors import InputError, check_coverage
from plants_lightning.features.encoding import Encoder, causal_embeddings, each_causal_embedding
from plants_lightning.inference.base_network import is_folded
from plants_lightning.storage.output_tables import OutputTable
from plants_lightning.tasks.evaluation import Evaluation
from plants_lightning.tasks.plots import Figure
from plants_lightning.tasks.report import Report

from . import plots
from .base_forecaster import BaseForecaster
from .head import BaseForecastHead, ForecastHead, ForecastReadoutHead
from .local_steps import in_local_steps
from .lookback import LinearForecaster
from .panel.forecaster import COVERAGE
from .panel.scores import score
from .readouts import EmbeddingRidge, Forecaster
from .report import add_answer_report, add_examples
from .tables import target_names

_VALIDATION_STEPS, _VALIDATION_SERIES = 4000, 32
_KEY_STEPS = 8


class ForecastEvaluation(Evaluation):
    """Forecasts from every origin, at each of the data's horizons."""

    task = "forecasting"
    baseline = "linear"
    heads = (ForecastHead, ForecastReadoutHead)
    base_head = BaseForecastHead

    def __init__(self, coverage: float = COVERAGE, **kwargs: Any) -> None:
        """The horizons come from the data. The other arguments are those of `Probe`.

        Args:
            coverage: The share of the true values that the intervals should hold.
        """
        super().__init__(**kwargs)
        check_coverage(coverage)
        self.coverage = coverage
        self.rows = {
            "mse": "paper's readout",
            "mae": "paper's readout",
            "forecaster_mse": "lookback and embeddings",
            "forecaster_mae": "lookback and embeddings",
        }

    def validate(self, encoder: Encoder, data: SplitSource) -> dict[str, float]:
        return _validation_errors(
            EmbeddingRidge(encoder, data.schema.horizons[0], shared_map), data
        )

    def validate_baseline(self, data: SplitSource) -> dict[str, float]:
        return _validation_errors(LinearForecaster(data.schema.horizons[0]), data)

    def fit_head(self, encoder: Encoder, data: SplitSource) -> dict[str, Any]:
        return self._fit(encoder, data).state_dict()

    def test(self, encoder: Encoder, untrained: Encoder | None, data: SplitSource) -> Report:
        """Score each forecaster at each horizon, and show forecasts of the longest recording."""
        if is_folded(encoder):
            raise InputError("To score forecasts, fit a model: plants fit, with --then_test true.")
        schema, report = data.schema, Report()
        test = in_local_steps(require(data, "test"), schema)
        given = {"": encoder, "untrained_": untrained}
        encoders = {
            prefix: _OnePass(each, test) for prefix, each in given.items() if each is not None
        }
        by_horizon = {"horizon": np.array(schema.horizons)}
        others = {}
        try:
            others = _score_readouts(encoders, data, report, by_horizon)
        except InputError as error:
            if self.print_readouts:
                report.notes.append(f"The paper's readout was not scored. {error}")

        targets, _ = schema.forecast_roles()
        deviation = channel_statistics(require(data, "train").series)[1][targets]
        heads = {
            prefix: self._fit(source if prefix else encoder, data).forecaster
            for prefix, source in encoders.items()
        }
        scores = {prefix: score(head, test, schema.horizons) for prefix, head in heads.items()}
        for prefix, each in scores.items():
            by_horizon[f"{prefix}answer_mse"] = each.by_horizon("mse", deviation**2)
        add_answer_report(report, heads[""], scores, deviation, test, schema)
        report.tables["errors_by_horizon"] = [by_horizon]
        add_examples(report, heads[""], others, test, schema)
        return report

    def plot(self, split: Split, schema: Schema, answers: Iterator[OutputTable]) -> Figure:
        return plots.answers(split, schema, answers)

    def _fit(self, encoder: Encoder, data: SplitSource) -> ForecastHead:
        return ForecastHead(encoder, data.schema, shared_map, self.coverage).fit(data)


class _OnePass:
    """Embeds each test recording once: the earlier splits are its first steps."""

    causal = True

    def __init__(self, encoder: Encoder, test: Split) -> None:
        self._encoder = encoder
        self._known = defaultdict(list)
        embeddings = each_causal_embedding(encoder, test.series, shared_map)
        for whole, z in zip(test.series, embeddings, strict=True):
            self._known[whole[:_KEY_STEPS].tobytes()].append((whole, z))

    def encode(self, x: Tensor, pooling: None = None) -> Tensor:
        """Embed (n, time, channels), by looking up each that starts a test recording."""
        return torch.stack([torch.from_numpy(self._of(values)) for values in x.numpy()])

    def _of(self, values: np.ndarray) -> np.ndarray:
        for whole, z in self._known.get(values[:_KEY_STEPS].tobytes(), ()):
            if np.array_equal(whole[: len(values)], values, equal_nan=True):
                return z[: len(values)]
        return causal_embeddings(self._encoder, values)


def _validation_errors(head: BaseForecaster, data: SplitSource) -> dict[str, float]:
    """The shortest horizon, on a sample of series, and the steps nearest the splits' border."""
    train = require(data, "train")
    val = data.split("val")
    if not val:
        return {}
    train, val = (each.take(sample_indices(len(each), _VALIDATION_SERIES)) for each in (train, val))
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


def _score_readouts(
    encoders: Mapping[str, Encoder], data: SplitSource, report: Report, by_horizon: dict[str, Any]
) -> dict[str, BaseForecaster]:
    """Add the errors of the heads that forecast all channels on one scale, and give two to draw."""
    horizons = data.schema.horizons
    if len(target_names(data.schema)) < len(data.schema.channels):
        raise InputError("It forecasts every channel, and knows no covariates.")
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
