"""What a test says of the forecasts: their table and notes, and a few examples."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from plants_lightning.data import Schema, Split
from plants_lightning.data.sampling import evenly
from plants_lightning.storage.output_tables import OutputTable, beside, step_keys
from plants_lightning.tasks.report import Report, score_table

from . import plots
from .base_forecaster import BaseForecaster
from .head import short_series_notes
from .panel.backtests import Backtester, Forecast
from .panel.ensemble import BASE_LEADS
from .panel.forecaster import PanelForecaster
from .panel.scores import Scores, scored_origins
from .tables import target_names, with_bounds

_FEW_FORECASTS = 30
_SAVED_FORECASTS = 20


def add_answer_report(
    report: Report, head: PanelForecaster, scores: Scores, test: Split, schema: Schema
) -> None:
    """The table to print, the errors of each series, and what to know of the fit."""
    fitted, names = head.fitted, target_names(schema)
    rows = {
        "answer_mase": "scaled error, each series alike",
        "answer_mse": "standardised",
        "answer_coverage": f"of {head.coverage:.0%} intervals",
    }
    period = fitted.panel.naive_period
    baseline = f"seasonal naive ({period} steps)" if period > 1 else "last value"
    seen = np.array([test.start(index) for index in range(len(test))])
    notes = [*_fit_notes(head), *short_series_notes(head, test, seen)]
    report.headline = [score_table("answers", report.metrics, rows, baseline), *notes, ""]
    ids = [test.name(index) for index in range(len(test))]
    report.tables["errors_by_series"] = [
        {
            "id": np.repeat(ids, len(names)),
            "target": np.tile(names, len(ids)),
            "method": np.where(fitted.takes_naive(ids), "naive", "mix"),
            "mase": scores.scaled_errors().ravel(),
            "naive_mase": scores.scaled_errors("naive_").ravel(),
            "mae": scores.by_series("mae").ravel(),
            "coverage": scores.by_series("covered").ravel(),
        }
    ]


def add_examples(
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


def _fit_notes(head: PanelForecaster) -> Iterator[str]:
    fitted, panel = head.fitted, head.fitted.panel
    if fitted.network is not None:
        share = fitted.weights[-1, :BASE_LEADS].mean()
        yield f"Validation gave the base model {share:.0%} of the weight in the ensemble."
    if used := fitted.inputs_used():
        yield f"Beside each target's own past, validation kept: {', '.join(used)}."
    if len(panel.known) and "known covariates" not in used:
        yield "The known columns did not help on validation data, and are not used."
    if count := sum(int(naive.sum()) for name, naive in fitted.fallbacks.items() if name):
        yield f"The naive forecast validated better for {count:,} of the targets, and serves them."
    if fitted.learned[0].regression is None:
        yield "The data is too short for a regression, so the ensemble has none."
    if fitted.intervals.independent < _FEW_FORECASTS:
        yield "The intervals rest on few validation forecasts, and are rough."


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
