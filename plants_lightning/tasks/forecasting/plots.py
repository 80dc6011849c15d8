"""Figures of forecasts: against the truth in a test, and of new answers."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

import numpy as np

from plants_lightning.data import Schema, Split
from plants_lightning.data.calendar import DAY
from plants_lightning.data.steps import last_target_steps
from plants_lightning.storage.output_tables import OutputTable
from plants_lightning.tasks.plots import (
    MOST_CHANNELS,
    MOST_SERIES,
    Figure,
    new_figure,
    plain_text,
    some_of,
    stacked,
    step_times,
    tidy_dates,
)


def forecasts(
    test: Split,
    index: int,
    origins: np.ndarray,
    predicted: Mapping[str, np.ndarray],
    channels: Sequence[str],
    bounds: tuple[np.ndarray, np.ndarray] | None = None,
) -> Figure:
    """The last three channels, from two origins, up to 168 steps ahead.

    Args:
        test: The split that holds the recording.
        index: Which of its recordings was forecast.
        origins: The last step that each forecast saw.
        predicted: For each forecaster's name, (channels, origins, horizon) in the data's units.
        channels: The names of all channels.
        bounds: The lower and upper ends of the first forecaster's intervals, shaped alike.
    """
    shown = range(len(channels))[-3:]
    numbers = sorted({len(origins) // 4, 3 * len(origins) // 4})
    figure = new_figure(12, 1.2 + 2.1 * len(shown))
    grid = figure.subplots(len(shown), len(numbers), squeeze=False, sharex="col")
    times = step_times(test, index)
    values = test.series[index]
    horizon = min(168, next(iter(predicted.values())).shape[2], len(values) - origins[-1] - 1)
    for row, channel in zip(grid, shown, strict=True):
        for axes, number in zip(row, numbers, strict=True):
            first = origins[number] + 1
            span = slice(max(first - max(horizon, 48), 0), first + horizon)
            axes.plot(times[span], values[span, channel], color="k", linewidth=1, label="truth")
            ahead = times[first : first + horizon]
            for name, forecast in predicted.items():
                axes.plot(ahead, forecast[channel, number, :horizon], linewidth=1.2, label=name)
            if bounds is not None:
                lower, upper = (each[channel, number, :horizon] for each in bounds)
                axes.fill_between(ahead, lower, upper, color="C0", alpha=0.2, label="interval")
            axes.axvline(times[first - 1], color="0.6", linestyle=":")
            tidy_dates(axes, times)
        row[0].set_ylabel(plain_text(channels[channel]))
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    title = "Forecasts against the truth, in the original units"
    drawn = some_of(len(shown), len(channels), "channels")
    figure.suptitle(f"{title}: {drawn}" if drawn else title)
    return figure


def answers(split: Split, schema: Schema, answers: Iterator[OutputTable]) -> Figure:
    """The end of the first targets, and their forecasts with any intervals."""
    from matplotlib.patches import Patch

    tables = list(islice(answers, MOST_SERIES))
    targets, known = schema.forecast_roles()
    ends = last_target_steps(split, targets) + 1 if known else split.lengths()
    count = min(len(targets), MOST_CHANNELS)
    figure, grid = stacked(split, len(tables), count, some_of(count, len(targets), "targets"))
    for index, (table, rows) in enumerate(zip(tables, grid, strict=True)):
        # A user's column may have been renamed, so these are found by their place.
        columns = list(table.values())[list(table).index("steps_ahead") + 1 :]
        columns = [column for column in columns if column.dtype.kind != "O"]  # the warnings
        if dated := len(columns) - 1 in (len(targets), 4 * len(targets)):
            columns = columns[1:]
        end, horizon = ends[index], len(table["steps_ahead"])
        past = slice(max(end - max(4 * horizon, 48), 0), end)
        times = step_times(split, index)[past] if dated else np.arange(end)[past]
        ahead = table["time"] if dated else end - 1 + table["steps_ahead"]
        if hasattr(ahead, "tz"):  # the past is drawn by the local clock too
            ahead = ahead.tz_localize(None).to_numpy()
        for place, axes in enumerate(rows):
            values = split.series[index][past, targets[place]]
            axes.plot(*_while_open(split, times, values), "0.2", lw=0.8, label="past")
            line = _while_open(split, ahead, columns[place])
            axes.plot(*line, "C0.-", markersize=2, label="forecast")
            if bounds := columns[len(targets) + 2 * place :][:2]:
                band = _while_open(split, ahead, *bounds)
                axes.fill_between(*band, color="C0", alpha=0.2, label="interval")
            axes.set_ylabel(plain_text(schema.channels[targets[place]]))
        tidy_dates(rows[-1], times)
    # matplotlib 3.9 cannot copy a subfigure's band into the legend, so a patch stands for it.
    handles, labels = grid[0][0].get_legend_handles_labels()
    handles[2:] = [Patch(color="C0", alpha=0.2) for _ in handles[2:]]
    figure.legend(handles, labels, loc="outside lower center", ncols=3)
    return figure


def _while_open(split: Split, times: np.ndarray, *lines: np.ndarray) -> list[np.ndarray]:
    """The times and lines with a break at each closing time. Whole days stay joined."""
    has_hours = split.calendar and split.calendar.closed and times.dtype.kind == "M"
    if not has_hours or len(times) < 2 or (step := np.median(np.diff(times))) > DAY // 2:
        return [times, *lines]
    breaks = np.flatnonzero(np.diff(times) > 1.5 * step) + 1
    return [np.insert(times, breaks, times[breaks]), *(np.insert(y, breaks, np.nan) for y in lines)]
