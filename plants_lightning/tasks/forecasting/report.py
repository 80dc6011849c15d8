"""What a test says of the forecasts: their table and notes, and a few examples."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from plants_lightning.data import Schema, Split
from plants_lightning.data.sampling import evenly
from plants_lightning.storage.output_tables import OutputTable, beside, step_keys
from plants_lightning.tasks.intervals import resample
from plants_lightning.tasks.report import Report
from plants_lightning.tasks.scoreboard import add_scoreboard, usual_controls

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
    report: Report,
    head: PanelForecaster,
    found: Mapping[str, Scores],
    deviation: np.ndarray,
    test: Split,
    schema: Schema,
) -> None:
    """The scores and their table, the errors of each series, and what to know of the fit.

    `found` is by the prefix of the scores' names, and `deviation` is that of each target.
    """
    fitted, names, scores = head.fitted, target_names(schema), found[""]
    report.add("", _overall(found, deviation))
    resampled = resample(
        lambda units: _overall({key: each.take(units) for key, each in found.items()}, deviation),
        *scores.units,
    )
    rows = {
        "answer_mase": "scaled error, each series alike",
        "answer_mse": "standardised",
        "answer_coverage": f"of {head.coverage:.0%} intervals",
    }
    period = fitted.panel.naive_period
    baseline = f"seasonal naive ({period} steps)" if period > 1 else "last value"
    seen = np.array([test.start(index) for index in range(len(test))])
    learning = "Pretraining" if fitted.network is None else "The base model"
    add_scoreboard(report, rows, usual_controls(baseline), resampled, learning)
    report.headline += [*_fit_notes(head), *short_series_notes(head, test, seen)]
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


def _overall(found: Mapping[str, Scores], deviation: np.ndarray) -> dict[str, float]:
    """By their names in the metrics, with the naive forecast's as the baseline."""
    methods = {prefix: scores.overall(deviation) for prefix, scores in found.items()}
    methods["baseline_"] = found[""].overall(deviation, "naive_")
    return {
        f"{prefix}answer_{name}": value
        for prefix, scores in methods.items()
        for name, value in scores.items()
    }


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
