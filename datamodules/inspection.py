"""Showing how a dataset was understood."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import torch

from plants_lightning.data import Schema, Split
from plants_lightning.data.calendar import Calendar
from plants_lightning.data.channel_statistics import channel_statistics
from plants_lightning.data.crops import pad_series
from plants_lightning.data.time_grid import Grid, describe_span, describe_time, find_grid
from plants_lightning.errors import InputError
from plants_lightning.objective.periods import MIN_LENGTH, amplitude_spectrum
from plants_lightning.tasks import OneClass, task_named

from .base import TimeSeriesDataModule
from .own.supplied import SuppliedDataModule

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LINES = 20
_MOST_LISTED = 5
_MOST_SERIES = 500  # keeps large datasets that load lazily quick to inspect
_MOST_SPECTRUM_VALUES = 1 << 23
_LONGEST_WINDOW = 1 << 13
_PERIODS = 3


def describe(datamodule: TimeSeriesDataModule) -> str:
    """A report of the series, channels, gaps, labels, dominant periods and splits."""
    schema, data = datamodule.schema, _main_split(datamodule)
    periods = [_describe_period(period, _step(data)) for period in _Spectrum(data).periods()]
    supplied = datamodule if isinstance(datamodule, SuppliedDataModule) else None
    sections = {
        "Data": _overview(schema, data),
        "Channels": _channels(replace(schema, channels=_channel_names(datamodule)), data),
        "Labels": _labels(schema, data),
        "Targets": _targets(schema, data),
        "Dominant periods": periods or ["none"],
        "Splits": _splits(datamodule),
    }
    if supplied:
        warnings = supplied.notes.warnings()
        sections["How it was read"] = [x for x in supplied.notes.lines() if x not in warnings]
        sections["Warnings"] = warnings
    return "\n\n".join(
        "\n".join([title, *(f"  {line}" for line in lines)])
        for title, lines in sections.items()
        if lines
    )


def spectrum_figure(datamodule: TimeSeriesDataModule) -> "Figure":
    """The start of the first series, and the amplitude at each period."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import StrMethodFormatter

    data = _main_split(datamodule)
    spectrum, step = _Spectrum(data), _step(data)
    periods = spectrum.periods()
    figure = Figure(figsize=(9, 6), layout="constrained")
    top, bottom = figure.subplots(2, 1)

    shown = spectrum.standardised(data.series[0][:1000])[:, :6]
    shown = shown - np.nansum(shown, axis=0) / np.maximum((~np.isnan(shown)).sum(axis=0), 1)
    offsets = -4.0 * np.arange(shown.shape[1])
    top.plot(shown + offsets, linewidth=0.8)
    top.set_yticks(offsets, _channel_names(datamodule)[: len(offsets)], parse_math=False)
    name = "the recording" if len(data) == 1 else f"series {data.name(0)}"
    top.set_title(f"Start of {name}, standardised", parse_math=False)
    top.set_xlabel("Step")

    frequencies = np.arange(1, len(spectrum.amplitudes))
    bottom.plot(spectrum.length / frequencies, spectrum.amplitudes[1:], color="0.3", linewidth=0.8)
    for period in periods:
        height = spectrum.amplitudes[round(spectrum.length / period)]
        bottom.plot(period, height, "o", label=_describe_period(period, step))
    if periods:
        bottom.legend(title="Dominant periods")
    bottom.set(xscale="log", xlabel="Period (steps)", ylabel="Amplitude")
    bottom.set_title("Spectrum, averaged over series and channels")
    bottom.set_ylim(bottom=0)
    bottom.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    return figure


class _Spectrum:
    """The mean spectrum of standardised windows spread over the data."""

    def __init__(self, data: Split) -> None:
        series = [data.series[index] for index in _spread(len(data), _MOST_SERIES)]
        self._mean, self._deviation = channel_statistics(series)
        self.length = min(int(np.median([len(values) for values in series])), _LONGEST_WINDOW)
        windows = [
            values[start : start + self.length]
            for values in series
            for start in range(0, max(len(values) - self.length, 0) + 1, self.length)
        ]
        most = max(1, _MOST_SPECTRUM_VALUES // (self.length * len(self._mean)))
        chosen = [self.standardised(windows[index]) for index in _spread(len(windows), most)]
        x = torch.from_numpy(pad_series(chosen))
        self.length = x.shape[1]
        self.amplitudes = amplitude_spectrum(x).numpy() * 2 / self.length

    def standardised(self, values: np.ndarray) -> np.ndarray:
        return ((values - self._mean) / self._deviation).astype(np.float32)

    def periods(self) -> list[float]:
        """The periods of the peaks that stand out most, strongest first."""
        from scipy.signal import find_peaks

        # Ranking by height alone would list the slopes of one peak, or of a trend.
        peaks, found = find_peaks(self.amplitudes[1:], prominence=1e-4)
        prominences = found["prominences"]
        order = np.argsort(-prominences, kind="stable")
        clear = prominences[order] >= 0.1 * prominences.max(initial=0)
        periods = self.length / (peaks[order[clear]] + 1)
        if not len(periods) and self.length >= MIN_LENGTH and self.amplitudes[1] > 1e-4:
            return [float(self.length)]
        return periods[:_PERIODS].tolist()


def _main_split(datamodule: TimeSeriesDataModule) -> Split:
    """All of a user's data; the training split of a public dataset."""
    return datamodule.require("predict" if isinstance(datamodule, SuppliedDataModule) else "train")


def _channel_names(datamodule: TimeSeriesDataModule) -> tuple[str, ...]:
    """As the flags take them."""
    channels = datamodule.schema.channels
    return getattr(datamodule, "column_names", ()) or channels


def _spread(count: int, most: int) -> list[int]:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def _step(data: Split) -> np.generic | None:
    grid = find_grid(np.asarray(data.times[0]), data.calendar) if data.times is not None else None
    return grid.step if grid and grid.regular else None


def _describe_period(period: float, step: np.generic | None) -> str:
    steps = f"{period:.0f} steps" if period >= 100 else f"{period:.3g} steps"
    if step is None or (step.dtype.kind != "m" and step == 1):
        return steps
    unit = "" if step.dtype.kind == "m" else " in the unit of the times"
    return f"{steps} ({describe_span(step, period)}{unit})"


def _overview(schema: Schema, data: Split) -> list[str]:
    lengths = data.lengths()
    length = f"{lengths.min():,}"
    if lengths.max() > lengths.min():
        length += f" to {lengths.max():,} (median {np.median(lengths):,.0f})"
    rows = [("task", schema.task), ("series", f"{len(data):,}"), ("steps", length)]
    if schema.horizons:
        rows.insert(1, ("horizons", ", ".join(map(str, schema.horizons))))
    if data.ids is not None:
        rows.append(("ids", _first_few(data.ids)))
    if data.times is not None:
        ends = min(times[0] for times in data.times), max(times[-1] for times in data.times)
        calendar = data.calendar or Calendar()
        first, last = map(describe_time, calendar.local(np.array(ends)))
        rows.append(("times", f"{first} to {last} {calendar.zone or ''}".rstrip()))
        if calendar.closed:
            rows.append(("closed", calendar.describe_closed()))
    timed = () if data.times is None else data.times
    grids = [grid for times in timed if (grid := find_grid(np.asarray(times), data.calendar))]
    if step := _describe_step(schema, grids):
        rows.append(("time step", step))
    if unfilled := sum(int((grid.strides > 1).sum()) for grid in grids):
        rows.append(("unfilled gaps", f"{unfilled:,}"))
    return _aligned(rows)


def _describe_step(schema: Schema, grids: Sequence[Grid]) -> str:
    irregular = "" if all(grid.regular for grid in grids) else ", irregular"
    if schema.working_days:
        return "1 working day"
    if schema.time_step:
        return f"{schema.time_step}{irregular}"
    steps = list(dict.fromkeys(describe_span(grid.step) for grid in grids))
    return _first_few(steps) + irregular


def _first_few(items: Sequence[str]) -> str:
    shown = ", ".join(map(str, items[:_MOST_LISTED]))
    return f"{shown}, ..." if len(items) > _MOST_LISTED else shown


def _channels(schema: Schema, data: Split) -> list[str]:
    series = [data.series[index] for index in _spread(len(data), _MOST_SERIES)]
    steps = sum(map(len, series))
    missing = np.sum([np.isnan(values).sum(axis=0) for values in series], axis=0)
    low = np.fmin.reduce([np.fmin.reduce(values) for values in series])
    high = np.fmax.reduce([np.fmax.reduce(values) for values in series])
    rows: list[tuple[str, ...]] = [("name", "min", "max", "missing")]
    rows += [
        (name, f"{least:.6g}", f"{most:.6g}", _share(count, steps))
        for name, least, most, count in zip(schema.channels, low, high, missing, strict=True)
    ]
    if schema.units:
        rows = [(*row, unit) for row, unit in zip(rows, ("unit", *schema.units), strict=True)]
    lines = _aligned(rows)
    if len(series) < len(data):
        lines.append(f"(from {len(series)} of the series)")
    return lines


def _labels(schema: Schema, data: Split) -> list[str]:
    if data.labels is None:
        return []
    # A datamodule of the user's own may keep classes although its task reads none.
    kind = task_named(schema.task).labels or OneClass()
    counts = kind.count(data.labels, schema.classes)
    if counts is None:
        return []
    if kind.per_step:
        total, unit = sum(map(len, data.labels)), "steps"
    else:
        total, unit = len(data), "series"
    return _aligned([("label", unit), *((name, _share(n, total)) for name, n in counts.items())])


def _targets(schema: Schema, data: Split) -> list[str]:
    if data.labels is None or not schema.target_names:
        return []
    rows: list[tuple[str, ...]] = [("name", "min", "median", "max", "mean", "deviation", "unknown")]
    for name, values in zip(schema.target_names, np.vstack(list(data.labels)).T, strict=True):
        known = values[~np.isnan(values)]
        summaries = (np.min, np.median, np.max, np.mean, np.std)
        cells = [f"{summary(known):.6g}" if len(known) else "" for summary in summaries]
        rows.append((name, *cells, _share(len(values) - len(known), len(values))))
    return _aligned(rows)


def _splits(datamodule: TimeSeriesDataModule) -> list[str]:
    rows: list[tuple[str, ...]] = []
    for name in ("train", "val", "test"):
        try:
            split = datamodule.split(name)
        except InputError as error:  # the rest of the report helps to put it right
            return [*_aligned(rows), f"{name}: {error}"]
        if split:
            steps = split.lengths().sum() - sum(map(split.start, range(len(split))))
            rows.append((name, f"{len(split):,} series", f"{steps:,} steps"))
    try:
        whole, train = datamodule.pretraining_split(), datamodule.require("train")
    except InputError as error:
        return [*_aligned(rows), f"unlabelled: {error}"]
    if len(lengths := whole.lengths()[len(train) :]):
        rows.append(("unlabelled", f"{len(lengths):,} series", f"{lengths.sum():,} steps"))
    return _aligned(rows)


def _share(count: int, total: int) -> str:
    return f"{count:,} ({count / total:.1%})" if count else "0"


def _aligned(rows: Sequence[tuple[str, ...]]) -> list[str]:
    shown = rows[: _MOST_LINES + 1]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in shown]
    if len(rows) > len(shown):
        lines.append(f"and {len(rows) - len(shown):,} more")
    return lines
