"""The columns of a table of forecasts."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from plants_lightning.data import Schema, Split
from plants_lightning.data.calendar import Calendar, are_dates
from plants_lightning.data.time_grid import find_grid, grid_at, map_distinct, times_after
from plants_lightning.storage.output_tables import OutputTable, beside, step_keys

from .panel.backtests import Forecast

_ENOUGH_INTERVALS = 8


def times_ahead(
    split: Split, ends: Sequence[int] | np.ndarray, horizon: int, schema: Schema
) -> list[np.ndarray] | None:
    """For each series, the times of the steps after its first `ends`; None if no step is known.

    A series whose own times are too few or too irregular to show a step takes that of the others.
    """
    if not split.times:
        return None
    pasts = [times[:end] for times, end in zip(split.times, ends, strict=True)]
    grids = map_distinct(partial(find_grid, calendar=split.calendar), pasts)
    regular = [grid for grid in grids if grid and grid.regular]
    usual = max(regular, key=lambda grid: len(grid.strides)).step if regular else None
    is_sure = any(len(grid.strides) >= _ENOUGH_INTERVALS for grid in regular)
    if not is_sure and are_dates(pasts) and schema.time_step and schema.time_step.unit != "numbers":
        usual = schema.time_step.as_span()
    if usual is None:
        return None

    def after(past: np.ndarray) -> np.ndarray:
        grid = find_grid(past, split.calendar)
        if not (grid and grid.regular and len(grid.strides) >= _ENOUGH_INTERVALS):
            grid = grid_at(past, usual, split.calendar)
        return times_after(past, grid, horizon)

    return map_distinct(after, pasts)


def future_keys(
    split: Split, times: list[np.ndarray] | None, horizon: int
) -> Iterator[OutputTable]:
    """For each series, the columns that say which step ahead each row is, and at which `times`."""
    untimed, calendar = Split(split.series, ids=split.ids), split.calendar or Calendar()
    for index in range(len(split)):
        keys = step_keys(untimed, index, slice(1, horizon + 1))
        keys["steps_ahead"] = keys.pop("step")
        yield keys | {"time": calendar.zoned(times[index])} if times else keys


def with_bounds(table: OutputTable, names: Sequence[str], forecast: Forecast) -> OutputTable:
    """Add the lower and the upper bound of each target, from (steps, targets) arrays."""
    bounds = np.stack([forecast.lower.T, forecast.upper.T], axis=1).reshape(2 * len(names), -1)
    return beside(table, (f"{name}_{end}" for name in names for end in ("lower", "upper")), bounds)


def target_names(schema: Schema) -> list[str]:
    """The channels that are forecast, in the order of the forecasts."""
    targets, _ = schema.forecast_roles()
    return [schema.channels[index] for index in targets]
