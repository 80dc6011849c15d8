"""The heads that give the table of forecasts."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from plants_lightning.data import Split, SplitSource
from plants_lightning.data.split import require
from plants_lightning.data.steps import last_target_steps
from plants_lightning.errors import listed
from plants_lightning.storage.output_tables import SEPARATOR, WARNING, OutputTable, beside
from plants_lightning.tasks.head import SchemaHead

from .local_steps import are_closed, in_local_steps, leads_at
from .panel.backtests import Forecast
from .panel.forecaster import PanelForecaster
from .panel.spikes import find_spikes
from .readouts import Forecaster
from .tables import future_keys, target_names, times_ahead, with_bounds

logger = logging.getLogger(__name__)
_CLOSED = "this series has no values at this time of the week"


@dataclass
class ForecastHead(SchemaHead):
    """For each series, a row for each step after its end, up to the longest horizon."""

    saved_as = "forecasts"
    coverage: float

    def __post_init__(self) -> None:
        horizon, roles = self.schema.horizons[-1], self.schema.forecast_roles()
        self.forecaster = PanelForecaster(self.encoder, horizon, *roles, self.coverage, self.mapper)

    def fit(self, data: SplitSource) -> Self:
        """Fit on all that comes before the test split."""
        self.forecaster.fit(in_local_steps(_known_so_far(data), self.schema))
        return self

    def tables(self, split: Split) -> Iterator[OutputTable]:
        head, names = self.forecaster, target_names(self.schema)
        local = in_local_steps(split, self.schema)
        times = times_ahead(split, head.ends(split), head.horizon, self.schema)
        local_times = times
        if local is not split:
            local_times = times_ahead(local, head.ends(local), head.horizon, self.schema)
        doubts, (targets, _) = _doubts(head, local), self.schema.forecast_roles()
        answers = self.mapper(lambda i: head.predict_with_mean(local.take([i])), range(len(split)))
        all_keys = future_keys(split, times, head.horizon)
        for index, (keys, (forecast, mean)) in enumerate(zip(all_keys, answers, strict=True)):
            parts, doubt = np.array([*forecast, mean]), np.full(head.horizon, doubts[index], object)
            if times and local_times and split.calendar:
                if local is not split:
                    parts = parts[:, leads_at(times[index], local_times[index], split.calendar)]
                closed = are_closed(split.take([index]), targets, times[index])
                parts[:, closed], doubt[closed] = np.nan, _CLOSED
            table = with_bounds(beside(keys, names, parts[0].T), names, Forecast(*parts[:3]))
            table = beside(table, (f"{name}_mean" for name in names), parts[3].T)
            yield beside(table, [WARNING], [doubt])

    def _state(self) -> dict[str, Any]:
        return self.forecaster.state_dict()

    def _load(self, state: Mapping[str, Any]) -> None:
        self.forecaster.load_state_dict(dict(state))


class ForecastReadoutHead(SchemaHead):
    """The same without intervals, from the `Forecaster` in a checkpoint of format 1."""

    saved_as = "forecast_readout"

    def tables(self, split: Split) -> Iterator[OutputTable]:
        head = self._readout
        horizon = int(head.horizons[-1])
        all_keys = future_keys(
            split, times_ahead(split, split.lengths(), horizon, self.schema), horizon
        )
        forecasts = self.mapper(lambda index: head.predict(split.series[index]), range(len(split)))
        for keys, forecast in zip(all_keys, forecasts, strict=True):
            yield beside(keys, target_names(self.schema), forecast.T)

    def _state(self) -> dict[str, Any]:
        return self._readout.state_dict()

    def _load(self, state: Mapping[str, Any]) -> None:
        self._readout = Forecaster(self.encoder, self.schema.horizons).load_state_dict(state)


def short_series_notes(head: PanelForecaster, split: Split, steps: np.ndarray) -> Iterator[str]:
    """A sentence on the series whose (n,) `steps` of history are few, if there are any."""
    enough = _enough_steps(head)
    if short := [split.name(index) for index in np.flatnonzero(steps < enough)]:
        names = listed(short, 3)
        yield f"Series {names}: under {enough:,} steps to go on, so the forecast is rough."


def _enough_steps(head: PanelForecaster) -> int:
    return 3 * max(head.fitted.panel.season, head.horizon)


def _doubts(head: PanelForecaster, split: Split) -> list[str]:
    """What each series lacks for a forecast as good as the scored ones. Remedies are logged."""
    ends, panel = head.ends(split), head.fitted.panel
    late = ends - 1 - last_target_steps(split, panel.targets) >= head.horizon
    lacking, spiked = np.zeros((2, len(split)), bool)
    for index, end in enumerate(ends):
        values = split.series[index]
        given = ~np.isnan(values[end : end + head.horizon, panel.known])
        lacking[index] = given.sum() < head.horizon * len(panel.known)
        spiked[index] = find_spikes(values[:end, panel.targets], end)[-1].any()
    if late.any():
        logger.warning(
            "Series %s: the last rows have no target, and the forecast starts after them. If they "
            "give the future of covariates, fit again with those in --data.known_columns.",
            listed(map(split.name, np.flatnonzero(late)), 3),
        )
    if lacking.any():
        logger.warning(
            "The known columns do not cover the next %d steps of series %s. Their recent values "
            "stand in, so the intervals may be too narrow. Add rows with an empty target.",
            head.horizon,
            listed(map(split.name, np.flatnonzero(lacking)), 3),
        )
    found = {
        f"under {_enough_steps(head):,} steps to go on": ends < _enough_steps(head),
        "the last rows have no target": late,
        "the known columns end too early": lacking,
        "the last value was left out as a spike": spiked,
    }
    return [
        SEPARATOR.join(doubt for doubt, flags in found.items() if flags[index])
        for index in range(len(split))
    ]


def _known_so_far(data: SplitSource) -> Split:
    """The training series, up to the end of the validation data if that continues them."""
    train, val = require(data, "train"), data.split("val")
    if val and val.starts is not None and np.array_equal(val.starts, train.lengths()):
        return val
    return train
