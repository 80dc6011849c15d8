"""The probe for forecasting."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from plants_lightning.data import Schema, Split, SplitSource
from plants_lightning.data.channel_statistics import channel_statistics
from plants_lightning.distributed import shared_map
from plants_lightning.errors import InputError
from plants_lightning.forecasts import PanelForecaster
from plants_lightning.forecasts.forecaster import COVERAGE, check_coverage
from plants_lightning.forecasts.scores import score
from plants_lightning.heads import EmbeddingRidge, Encoder, Forecaster, LinearForecaster
from plants_lightning.storage.output_tables import OutputTable, beside

from . import answer_plots
from .forecast_answers import (
    add_answer_report,
    future_keys,
    target_names,
    warn_of_weak_forecasts,
    with_bounds,
)
from .forecast_examples import add_examples
from .forecast_plain_heads import OnePass, plain_answers, score_plain_heads, validation_errors
from .probe import Probe, require
from .report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
            "mse": "paper's readout",
            "mae": "paper's readout",
            "forecaster_mse": "lookback and embeddings",
            "forecaster_mae": "lookback and embeddings",
        }

    def validate(self, encoder: Encoder, data: SplitSource) -> dict[str, float]:
        return validation_errors(EmbeddingRidge(encoder, data.schema.horizons[0], shared_map), data)

    def validate_baseline(self, data: SplitSource) -> dict[str, float]:
        return validation_errors(LinearForecaster(data.schema.horizons[0]), data)

    def fit_head(self, encoder: Encoder, data: SplitSource) -> dict[str, Any]:
        return self._head(encoder, data.schema).fit(_known_so_far(data)).state_dict()

    def test(self, encoder: Encoder, untrained: Encoder | None, data: SplitSource) -> Report:
        """Score each forecaster at each horizon, and show forecasts of the longest recording."""
        schema, test, report = data.schema, require(data, "test"), Report()
        given = {"": encoder, "untrained_": untrained}
        encoders = {
            prefix: OnePass(each, test) for prefix, each in given.items() if each is not None
        }
        by_horizon = {"horizon": np.array(schema.horizons)}
        others = {}
        try:
            others = score_plain_heads(encoders, data, report, by_horizon)
        except InputError as error:
            report.notes.append(f"The paper's readout was not scored. {error}")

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
        add_examples(report, answer[0], others, test, schema)
        return report

    def answers(self, encoder: Encoder, split: Split, schema: Schema) -> Iterable[OutputTable]:
        """For each recording, a row for each step after its end, up to the longest horizon."""
        state, names = self._fitted_head(), target_names(schema)
        if "correction" in state:  # the head of a checkpoint from before there were intervals
            yield from plain_answers(
                Forecaster(encoder, schema.horizons).load_state_dict(state), split, schema
            )
            return
        head = self._head(encoder, schema).load_state_dict(state)
        warn_of_weak_forecasts(head, split)
        forecasts = shared_map(lambda index: head.predict(split.take([index])), range(len(split)))
        for keys, forecast in zip(
            future_keys(split, head.ends(split), head.horizon, schema), forecasts, strict=True
        ):
            yield with_bounds(beside(keys, names, forecast.values.T), names, forecast)

    def plot(self, split: Split, schema: Schema, answers: Iterator[OutputTable]) -> "Figure":
        return answer_plots.forecasts(split, schema, answers)

    def _head(self, encoder: Encoder, schema: Schema) -> PanelForecaster:
        targets, known = schema.forecast_roles()
        return PanelForecaster(
            encoder, schema.horizons[-1], targets, known, self.coverage, shared_map
        )


def _known_so_far(data: SplitSource) -> Split:
    """The training series, up to the end of the validation data if that continues them."""
    train, val = require(data, "train"), data.split("val")
    if val and val.starts is not None and np.array_equal(val.starts, train.lengths()):
        return val
    return train
