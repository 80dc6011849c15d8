"""The figures of `predict`: the first series of a split, with what was found in them."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from plants_lightning.data import Schema, Split
from plants_lightning.data.future_rows import last_target_steps
from plants_lightning.heads.states import segments
from plants_lightning.storage.output_tables import OutputTable

from .plots import colour, new_figure, plain_text, step_times, tidy_dates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SERIES = 4
_MOST_CHANNELS = 3
_MOST_LEGEND_ENTRIES = 20


def events(split: Split, schema: Schema, answers: Iterator[OutputTable]) -> "Figure":
    """The channels that caused the highest events, and the score, with each event shaded."""
    tables = list(islice(answers, _MOST_SERIES))
    count = min(len(schema.channels), _MOST_CHANNELS)
    figure, grid = _stacked(split, len(tables), count + 1)
    for index, (table, rows) in enumerate(zip(tables, grid, strict=True)):
        times = step_times(split, index)
        _draw_channels(rows[:-1], split, index, schema, _causes_first(table, schema.channels))
        alarms = table["alarm"] == 1
        rows[-1].plot(times, table["score"], color="0.2", linewidth=0.7, label="score")
        if "threshold" in table:
            rows[-1].plot(times, table["threshold"], "C1--", linewidth=0.8, label="threshold")
        rows[-1].plot(times[alarms], table["score"][alarms], "rv", markersize=4, label="alarm")
        rows[-1].set_ylabel("Score")
        runs = segments(table.get("event", table["alarm"]))
        spans = [(start, stop) for start, stop, event in runs if event]
        for axes in rows:
            mark = _shade(axes, times, spans, "C3")
        tidy_dates(rows[-1], times)
    marks, labels = grid[0][-1].get_legend_handles_labels()
    figure.legend([*marks, mark], [*labels, "event"], loc="outside lower center", ncols=4)
    return figure


def states(split: Split, schema: Schema, answers: Iterator[OutputTable]) -> "Figure":
    """The first channels, shaded by state."""
    tables = list(islice(answers, _MOST_SERIES))
    count = min(len(schema.channels), _MOST_CHANNELS)
    figure, grid = _stacked(split, len(tables), count)
    names = sorted({name for table in tables for name in np.unique(table["prediction"])} - {""})
    marks = {}
    for index, (table, rows) in enumerate(zip(tables, grid, strict=True)):
        times, runs = step_times(split, index), segments(table["prediction"])
        _draw_channels(rows, split, index, schema, range(count))
        for code, name in enumerate(names):
            spans = [(start, stop) for start, stop, state in runs if state == name]
            for axes in rows:
                marks[plain_text(name)] = _shade(axes, times, spans, colour(code))
        tidy_dates(rows[-1], times)
    if len(marks) <= _MOST_LEGEND_ENTRIES:
        figure.legend(marks.values(), marks, loc="outside lower center", ncols=6)
    return figure


def forecasts(split: Split, schema: Schema, answers: Iterator[OutputTable]) -> "Figure":
    """The end of the first targets, and their forecasts with any intervals."""
    tables = list(islice(answers, _MOST_SERIES))
    targets, known = schema.forecast_roles()
    ends = last_target_steps(split, targets) + 1 if known else split.lengths()
    figure, grid = _stacked(split, len(tables), min(len(targets), _MOST_CHANNELS))
    for index, (table, rows) in enumerate(zip(tables, grid, strict=True)):
        # A user's column may have been renamed, so these are found by their place.
        columns = list(table.values())[list(table).index("steps_ahead") + 1 :]
        if dated := len(columns) - 1 in (len(targets), 3 * len(targets)):
            columns = columns[1:]
        end, horizon = ends[index], len(table["steps_ahead"])
        past = slice(max(end - max(4 * horizon, 48), 0), end)
        times = step_times(split, index)[past] if dated else np.arange(end)[past]
        ahead = table["time"] if dated else end - 1 + table["steps_ahead"]
        for place, axes in enumerate(rows):
            axes.plot(times, split.series[index][past, targets[place]], "0.2", lw=0.8, label="past")
            axes.plot(ahead, columns[place], "C0.-", markersize=2, label="forecast")
            if bounds := columns[len(targets) + 2 * place :][:2]:
                axes.fill_between(ahead, *bounds, color="C0", alpha=0.2, label="interval")
            axes.set_ylabel(plain_text(schema.channels[targets[place]]))
        tidy_dates(rows[-1], times)
    figure.legend(*grid[0][0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _stacked(split: Split, series: int, rows: int) -> tuple["Figure", list[Any]]:
    """For each of the first series, `rows` axes over one time axis."""
    figure = new_figure(11, 1 + series * (0.5 + 1.3 * rows))
    if series < len(split):
        figure.suptitle(f"The first {series} of {len(split):,} series")
    grid = []
    for index, subfigure in enumerate(figure.subfigures(series, squeeze=False)[:, 0]):
        grid.append(subfigure.subplots(rows, sharex=True, squeeze=False)[:, 0])
        if split.ids is not None or len(split) > 1:
            grid[-1][0].set_title(plain_text(split.name(index)))
    return figure, grid


def _draw_channels(
    rows: Any, split: Split, index: int, schema: Schema, channels: Sequence[int]
) -> None:
    for axes, channel in zip(rows, channels, strict=False):
        axes.plot(step_times(split, index), split.series[index][:, channel], "0.2", linewidth=0.6)
        axes.set_ylabel(plain_text(schema.channels[channel]))


def _causes_first(table: OutputTable, channels: Sequence[str]) -> list[int]:
    """All channels, starting with the main cause of the highest event, then of the next."""
    if "channels" not in table:
        return list(range(len(channels)))
    alarms = np.flatnonzero(table["alarm"])
    causes = table["channels"][alarms[np.argsort(-table["score"][alarms])]]
    main = [
        position
        for names in causes
        for position, name in enumerate(channels)
        if f"{names}; ".startswith(f"{name}; ")
    ]
    return list(dict.fromkeys([*main, *range(len(channels))]))


def _shade(axes: Any, times: np.ndarray, spans: list[tuple[int, int]], shade: Any) -> Any:
    """Colour each (start, stop) of steps over the whole height, and give a mark for a legend."""
    from matplotlib.patches import Patch

    places = np.asarray(axes.convert_xunits(times), np.float64)
    bars = [(places[a], places[min(b, len(times) - 1)] - places[a]) for a, b in spans]
    axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), color=shade, alpha=0.3)
    return Patch(color=shade, alpha=0.3)
