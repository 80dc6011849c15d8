"""Figures of scores and alarms: against the flags in a test, and of new answers."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from plants_lightning.data import Schema, Split
from plants_lightning.data.sampling import evenly
from plants_lightning.data.steps import segments
from plants_lightning.storage.output_tables import OutputTable
from plants_lightning.tasks.plots import (
    MOST_CHANNELS,
    MOST_SERIES,
    Figure,
    draw_channels,
    new_figure,
    plain_text,
    shade,
    stacked,
    step_times,
    tidy_dates,
)


class AnomalyPanel(NamedTuple):
    """What was detected in the `steps` of one series of a split. The arrays are (steps,)."""

    split: Split
    number: int
    steps: slice
    scores: np.ndarray
    alarms: np.ndarray
    threshold: np.ndarray


def anomalies(detections: Sequence[AnomalyPanel]) -> Figure:
    """Values, scores and alarms of up to four series, preferring those with a true anomaly."""
    flagged = [panel for panel in detections if _true_anomalies(panel)]
    candidates = flagged or detections
    shown = [candidates[number] for number in evenly(len(candidates), 4)]
    figure = new_figure(11, 0.6 + 2.8 * len(shown))
    subfigures = figure.subfigures(len(shown), squeeze=False)[:, 0]
    for subfigure, panel in zip(subfigures, shown, strict=True):
        top, bottom = subfigure.subplots(2, sharex=True)
        _draw_anomalies(top, bottom, panel)
    handles, labels = bottom.get_legend_handles_labels()
    figure.legend(handles[:4], labels[:4], loc="outside lower center", ncols=4)
    return figure


def _draw_anomalies(top: Any, bottom: Any, panel: AnomalyPanel) -> None:
    split, index, steps, scores, alarms, threshold = panel
    times = step_times(split, index)[steps]
    top.plot(times, split.series[index][steps, :4], linewidth=0.6)
    top.set(title=plain_text(split.name(index)) if split.ids else None, ylabel="Value")
    bottom.plot(times, scores, color="0.2", linewidth=0.7, label="score")
    bottom.plot(times, threshold, "C1--", linewidth=0.8, label="threshold")
    bottom.plot(times[alarms], scores[alarms], "rv", markersize=4, label="alarm")
    bottom.set_ylabel("Score")
    for start, stop in _true_anomalies(panel):
        for axes in (top, bottom):
            axes.axvspan(times[start], times[stop - 1], color="C3", alpha=0.2, label="true anomaly")
    tidy_dates(bottom, times)


def _true_anomalies(panel: AnomalyPanel) -> list[tuple[int, int]]:
    """The start and stop of each flagged segment, counted from the panel's first step."""
    if panel.split.labels is None:
        return []
    flags = panel.split.labels[panel.number][panel.steps]
    if not len(flags):
        return []
    return [(start, stop) for start, stop, flag in segments(flags) if flag == 1]


def answers(split: Split, schema: Schema, answers: Iterator[OutputTable]) -> Figure:
    """The channels that caused the highest events, and the score, with each event shaded."""
    tables = list(islice(answers, MOST_SERIES))
    count = min(len(schema.channels), MOST_CHANNELS)
    figure, grid = stacked(split, len(tables), count + 1)
    for index, (table, rows) in enumerate(zip(tables, grid, strict=True)):
        times = step_times(split, index)
        draw_channels(rows[:-1], split, index, schema, _causes_first(table, schema.channels))
        alarms = table["alarm"] == 1
        rows[-1].plot(times, table["score"], color="0.2", linewidth=0.7, label="score")
        if "threshold" in table:
            rows[-1].plot(times, table["threshold"], "C1--", linewidth=0.8, label="threshold")
        rows[-1].plot(times[alarms], table["score"][alarms], "rv", markersize=4, label="alarm")
        rows[-1].set_ylabel("Score")
        runs = segments(table.get("event", table["alarm"]))
        spans = [(start, stop) for start, stop, event in runs if event]
        for axes in rows:
            mark = shade(axes, times, spans, "C3")
        tidy_dates(rows[-1], times)
    marks, labels = grid[0][-1].get_legend_handles_labels()
    figure.legend([*marks, mark], [*labels, "event"], loc="outside lower center", ncols=4)
    return figure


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
