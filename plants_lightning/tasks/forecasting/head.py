"""The heads that give the table of forecasts."""

import logging
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any, Self

import numpy as np

from plants_lightning.data import Schema, Split, SplitSource
from plants_lightning.data.opening_hours import CLOSED, are_closed
from plants_lightning.data.sampling import evenly
from plants_lightning.data.split import require
from plants_lightning.data.steps import last_target_steps
from plants_lightning.errors import InputError, listed
from plants_lightning.features.seasons import periods_of
from plants_lightning.features.spikes import find_spikes, without_spikes
from plants_lightning.inference.base_network import BaseNetwork, bounds_of, mean_of
from plants_lightning.inference.embedder import length_batches
from plants_lightning.module import PLanTS
from plants_lightning.nn.quantile_head import MEDIAN
from plants_lightning.storage.output_tables import SEPARATOR, WARNING, OutputTable, beside
from plants_lightning.tasks.head import SchemaHead

from .calibration import nominal_coverage
from .local_steps import in_local_steps, leads_at
from .panel.backtests import Forecast
from .panel.forecaster import PanelForecaster, forecast_starts
from .readouts import Forecaster
from .tables import future_keys, target_names, times_ahead, with_bounds

logger = logging.getLogger(__name__)
_BATCH_VALUES = 1 << 20
_TRIED_ROWS = 128


@dataclass
class _IntervalHead(SchemaHead):
    """For each series, a row for each step after its end, up to the longest horizon."""

    coverage: float

    @abstractmethod
    def _forecasts(self, split: Split, ends: np.ndarray) -> tuple[int, Iterable[np.ndarray]]:
        """The season; and each series' values, bounds and means, as (4, horizon, targets)."""

    def tables(self, split: Split) -> Iterator[OutputTable]:
        schema, horizon = self.schema, self.schema.horizons[-1]
        local, names = in_local_steps(split, schema), target_names(schema)
        targets, known = schema.forecast_roles()
        ends = forecast_starts(local, targets, known)
        times = local_times = times_ahead(local, ends, horizon, schema)
        if local is not split:
            times = times_ahead(split, forecast_starts(split, targets, known), horizon, schema)
        season, answers = self._forecasts(local, ends)
        doubts, all_keys = _doubts(local, ends, schema, season), future_keys(split, times, horizon)
        for index, (keys, parts) in enumerate(zip(all_keys, answers, strict=True)):
            doubt = np.full(horizon, doubts[index], object)
            if times and local_times and split.calendar:
                if local is not split:
                    parts = parts[:, leads_at(times[index], local_times[index], split.calendar)]
                closed = are_closed(split.take([index]), targets, times[index])
                parts[:, closed], doubt[closed] = np.nan, CLOSED
            table = with_bounds(beside(keys, names, parts[0].T), names, Forecast(*parts[:3]))
            table = beside(table, (f"{name}_mean" for name in names), parts[3].T)
            yield beside(table, [WARNING], [doubt])


@dataclass
class ForecastHead(_IntervalHead):
    """The answers of an ensemble that was fitted on the user's data."""

    saved_as = "forecasts"

    def __post_init__(self) -> None:
        horizon, roles = self.schema.horizons[-1], self.schema.forecast_roles()
        # A model that only had a short trial has no longer one here. A control has none.
        steps = self.encoder.trained_steps if isinstance(self.encoder, PLanTS) else None
        self.forecaster = PanelForecaster(
            self.encoder, horizon, *roles, self.coverage, self.mapper, base_steps=steps
        )

    def fit(self, data: SplitSource) -> Self:
        """Fit on all that comes before the test split."""
        self.forecaster.fit(in_local_steps(_known_so_far(data), self.schema))
        return self

    def _forecasts(self, split: Split, ends: np.ndarray) -> tuple[int, Iterable[np.ndarray]]:
        return self.forecaster.fitted.panel.season, self.forecaster.forecasts(split)

    def _state(self) -> dict[str, Any]:
        return self.forecaster.state_dict()

    def _load(self, state: Mapping[str, Any]) -> None:
        self.forecaster.load_state_dict(dict(state))


@dataclass
class BaseForecastHead(_IntervalHead):
    """The answers of the base model alone, from each target's own past and with no fit."""

    saved_as = "base_forecasts"

    def __post_init__(self) -> None:
        if self.schema.known_columns:
            raise InputError(
                "With no fit, a forecast rests on each target's own past alone. To use "
                "--data.known_columns, fit a model on this data."
            )
        if len(target_names(self.schema)) < len(self.schema.channels):
            logger.warning("With no fit, the channels that are not forecast are not used.")
        self._network = BaseNetwork.of(self.encoder)

    def _forecasts(self, split: Split, ends: np.ndarray) -> tuple[int, Iterable[np.ndarray]]:
        targets, _ = self.schema.forecast_roles()
        periods, leads = periods_of(split, targets), np.arange(1, self.schema.horizons[-1] + 1)

        def rows_of(indices: Iterable[int]) -> list[np.ndarray]:
            series = (without_spikes(split.series[i][:, targets], ends[i]) for i in indices)
            return [row for values in series for row in values.T]

        by_name = np.array(sorted(range(len(split)), key=split.name))  # the same in any order
        tried = rows_of(by_name[evenly(len(split), -(-_TRIED_ROWS // len(targets)))])
        coverage = nominal_coverage(self._network, tried, len(leads), periods, self.coverage)

        def of_batch(batch: range) -> list[np.ndarray]:
            rows = rows_of(batch)
            origins = [np.array([len(row) - 1]) for row in rows]
            quantiles = np.concatenate(self._network.forecast(rows, origins, leads, periods))
            median, mean = quantiles[..., MEDIAN], mean_of(quantiles)
            bounds = bounds_of(quantiles, coverage)
            floors = [[0 if np.fmin.reduce(row) >= 0 else -np.inf] for row in rows]
            parts = [median, *np.maximum(bounds, floors), np.where(np.isnan(mean), median, mean)]
            return np.split(np.transpose(parts, (0, 2, 1)), len(batch), axis=2)

        batches = length_batches((ends * len(targets)).tolist(), _BATCH_VALUES)
        return periods[0], chain.from_iterable(self.mapper(of_batch, batches))

    def _state(self) -> dict[str, Any]:
        return {}

    def _load(self, state: Mapping[str, Any]) -> None:
        """There is no fit to restore."""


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
    enough = _enough_steps(head.fitted.panel.season, head.horizon)
    if short := [split.name(index) for index in np.flatnonzero(steps < enough)]:
        names = listed(short, 3)
        yield f"Series {names}: under {enough:,} steps to go on, so the forecast is rough."


def _enough_steps(season: int, horizon: int) -> int:
    return 3 * max(season, horizon)


def _doubts(split: Split, ends: np.ndarray, schema: Schema, season: int) -> list[str]:
    """What each series lacks for a forecast as good as the scored ones. Remedies are logged."""
    (targets, known), horizon = schema.forecast_roles(), schema.horizons[-1]
    late = ends - 1 - last_target_steps(split, targets) >= horizon
    enough = _enough_steps(season, horizon)
    lacking, spiked = np.zeros((2, len(split)), bool)
    for index, end in enumerate(ends):
        values = split.series[index]
        given = ~np.isnan(values[end : end + horizon, known])
        lacking[index] = given.sum() < horizon * len(known)
        spiked[index] = find_spikes(values[:end, targets], end)[-1].any()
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
            horizon,
            listed(map(split.name, np.flatnonzero(lacking)), 3),
        )
    found = {
        f"under {enough:,} steps to go on": ends < enough,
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
