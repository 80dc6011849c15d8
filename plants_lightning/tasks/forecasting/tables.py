"""The columns of a table of forecasts."""

from collections.abc import Iterator, Sequence

import numpy as np

from plants_lightning.data import Schema, Split
from plants_lightning.data.time_grid import future_times
from plants_lightning.storage.output_tables import OutputTable, beside, step_keys

from .panel.backtests import Forecast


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
