"""The tables, scores and notes of the forecasts that `--answers` writes."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np

from plants_lightning.data import Schema, Split
from plants_lightning.data.future_rows import last_target_steps
from plants_lightning.data.time_grid import future_times
from plants_lightning.forecasts import Forecast, PanelForecaster
from plants_lightning.forecasts.scores import Scores
from plants_lightning.storage.output_tables import OutputTable, beside, step_keys

from .report import Report, score_table

logger = logging.getLogger(__name__)
_FEW_FORECASTS = 30
_NAMED_SERIES = 3


def future_keys(
    split: Split, ends: Sequence[int] | np.ndarray, horizon: int, schema: Schema
) -> Iterator[OutputTable]:
    """For each series, the columns that say which step after its first `ends` each row is."""
    times = [
        future_times(past[:end], horizon, schema.working_days or None)
        for past, end in zip(split.times or [], ends, strict=False)
    ]
    all_have_times = bool(times) and all(ahead is not None for ahead in times)
    untimed = Split(split.series, ids=split.ids)
    for index in range(len(split)):
        keys = step_keys(untimed, index, slice(1, horizon + 1))
        keys["steps_ahead"] = keys.pop("step")
        yield keys | {"time": times[index]} if all_have_times else keys


def with_bounds(table: OutputTable, names: Sequence[str], forecast: Forecast) -> OutputTable:
    """Add the lower and the upper bound of each target, from (steps, targets) arrays."""
    bounds = np.stack([forecast.lower.T, forecast.upper.T], axis=1).reshape(2 * len(names), -1)
    return beside(table, (f"{name}_{end}" for name in names for end in ("lower", "upper")), bounds)


def target_names(schema: Schema) -> list[str]:
    """The channels that are forecast, in the order of the forecasts."""
    targets, _ = schema.forecast_roles()
    return [schema.channels[index] for index in targets]


def warn_of_weak_forecasts(head: PanelForecaster, split: Split) -> None:
    """Log what the series lack for a forecast as good as those that were scored."""
    for note in _short_series_notes(head, split, head.ends(split)):
        logger.warning(note)
    known = head.fitted.panel.known
    unused_rows = head.ends(split) - 1 - last_target_steps(split, head.fitted.panel.targets)
    if late := [split.name(index) for index in np.flatnonzero(unused_rows >= head.horizon)]:
        logger.warning(
            "Series %s: the last rows have no target, and the forecast starts after them. If they "
            "give the future of covariates, fit again with those in --data.known_columns.",
            _some(late),
        )
    lacking = [
        split.name(index)
        for index, end in enumerate(head.ends(split))
        if (~np.isnan(split.series[index][end : end + head.horizon, known])).sum()
        < head.horizon * len(known)
    ]
    if lacking:
        logger.warning(
            "The known columns do not cover the next %d steps of series %s. Their recent values "
            "stand in, so the intervals may be too narrow. Add rows with an empty target.",
            head.horizon,
            _some(lacking),
        )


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
    notes = [*_fit_notes(head), *_short_series_notes(head, test, seen)]
    report.headline = [score_table("answers", report.metrics, rows, baseline), *notes, ""]
    no_fallback = np.zeros(len(names), bool)
    ids = [test.name(index) for index in range(len(test))]
    naive = np.concatenate([fitted.fallbacks.get(name, no_fallback) for name in ids])
    report.tables["errors_by_series"] = [
        {
            "id": np.repeat(ids, len(names)),
            "target": np.tile(names, len(ids)),
            "method": np.where(naive, "naive", "mix"),
            "mase": scores.scaled_errors().ravel(),
            "naive_mase": scores.scaled_errors("naive_").ravel(),
            "mae": scores.by_series("mae").ravel(),
            "coverage": scores.by_series("covered").ravel(),
        }
    ]


def _fit_notes(head: PanelForecaster) -> Iterator[str]:
    fitted, panel = head.fitted, head.fitted.panel
    if used := fitted.inputs_used():
        yield f"Beside each target's own past, validation kept: {', '.join(used)}."
    if len(panel.known) and "known covariates" not in used:
        yield "The known columns did not help on validation data, and are not used."
    if count := sum(int(naive.sum()) for name, naive in fitted.fallbacks.items() if name):
        yield f"The naive forecast validated better for {count:,} of the targets, and serves them."
    if fitted.learned[0].regression is None:
        yield "The data is too short for a regression, so it is forecast by smoothing alone."
    if fitted.intervals.independent < _FEW_FORECASTS:
        yield "The intervals rest on few validation forecasts, and are rough."


def _short_series_notes(head: PanelForecaster, split: Split, steps: np.ndarray) -> Iterator[str]:
    enough = 3 * max(head.fitted.panel.season, head.horizon)
    if short := [split.name(index) for index in np.flatnonzero(steps < enough)]:
        yield f"Series {_some(short)}: under {enough:,} steps to go on, so the forecast is rough."


def _some(names: Sequence[str]) -> str:
    shown = ", ".join(map(repr, names[:_NAMED_SERIES]))
    more = len(names) - _NAMED_SERIES
    return f"{shown} and {more:,} more" if more > 0 else shown
