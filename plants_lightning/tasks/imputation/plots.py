"""Figures of filled gaps: of new answers, and against the truth in a test."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from plants_lightning.data import Schema, Split
from plants_lightning.storage.output_tables import OutputTable
from plants_lightning.tasks.plots import (
    MOST_CHANNELS,
    MOST_SERIES,
    Figure,
    plain_text,
    some_of,
    stacked,
    step_times,
    tidy_dates,
)

_MOST_STEPS = 500


def answers(split: Split, schema: Schema, answers: Iterator[OutputTable]) -> Figure:
    """The first series, each where it has most gaps."""
    tables, count = list(islice(answers, MOST_SERIES)), len(schema.channels)
    figure, grid = _axes(split, len(tables), count)
    for index, (table, rows) in enumerate(zip(tables, grid, strict=True)):
        # A user's column may have been renamed, so these are found by their place.
        columns = [each for each in table.values() if getattr(each.dtype, "kind", "") in "fb"]
        filled, others = columns[-4 * count : -3 * count], columns[-3 * count :]
        bounds = np.stack([others[1::3], others[2::3]]).transpose(0, 2, 1)
        _draw(rows, split, index, schema, split.series[index], np.stack(filled, 1), bounds)
    return _with_legend(figure, grid)


def against_truth(
    split: Split, schema: Schema, given: np.ndarray, filled: np.ndarray, bounds: np.ndarray
) -> Figure:
    """The first series, from which steps were hidden to leave the (time, channels) `given`."""
    figure, grid = _axes(split, 1, len(schema.channels))
    _draw(grid[0], split, 0, schema, given, filled, bounds)
    return _with_legend(figure, grid)


def _axes(split: Split, series: int, channels: int) -> tuple[Figure, list[Any]]:
    count = min(channels, MOST_CHANNELS)
    return stacked(split, series, count, some_of(count, channels, "channels, those with most gaps"))


def _draw(
    rows: Any,
    split: Split,
    index: int,
    schema: Schema,
    given: np.ndarray,
    filled: np.ndarray,
    bounds: np.ndarray,
) -> None:
    marks = np.isnan(given) & ~np.isnan(filled)
    channels = np.sort(np.argsort(-marks.sum(axis=0), kind="stable")[: len(rows)])
    taper = np.hanning(_MOST_STEPS)  # so that a lone gap comes to lie in the middle
    middle = int(np.convolve(marks[:, channels].sum(axis=1), taper).argmax()) - _MOST_STEPS // 2
    first = max(min(middle - _MOST_STEPS // 2, len(given) - _MOST_STEPS), 0)
    shown = slice(first, first + _MOST_STEPS)
    times, truth = step_times(split, index)[shown], np.asarray(split.series[index])[shown]
    for axes, channel in zip(rows, channels, strict=True):
        gaps = marks[shown, channel]
        axes.plot(times, truth[:, channel], "0.2", linewidth=0.8, label="values")
        axes.plot(times[gaps], filled[shown, channel][gaps], "C0.", markersize=4, label="filled")
        lower, upper = bounds[:, shown, channel][:, gaps]
        axes.vlines(times[gaps], lower, upper, "C0", alpha=0.3, label="bounds")
        axes.set_ylabel(plain_text(schema.channels[channel]))
    tidy_dates(rows[-1], times)


def _with_legend(figure: Figure, grid: list[Any]) -> Figure:
    from matplotlib.lines import Line2D

    handles, labels = grid[0][0].get_legend_handles_labels()
    handles[2] = Line2D([], [], color="C0", alpha=0.3)  # matplotlib 3.9 cannot copy a collection
    figure.legend(handles, labels, loc="outside lower center", ncols=3)
    return figure
