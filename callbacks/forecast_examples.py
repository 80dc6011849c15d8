"""A few forecasts of the test split, as a table and a figure."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from plants_lightning.data import Schema, Split
from plants_lightning.forecasts import Forecast, PanelForecaster
from plants_lightning.forecasts.backtests import Backtester
from plants_lightning.forecasts.scores import scored_origins
from plants_lightning.heads.base_forecaster import BaseForecaster
from plants_lightning.heads.features import evenly
from plants_lightning.storage.output_tables import OutputTable, beside, step_keys

from . import plots
from .forecast_answers import (
    target_names,
    with_bounds,
)
from .report import Report

_SAVED_FORECASTS = 20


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
