"""Figures of scores and alarms: against the flags in a test, and of new answers."""

from collections.abc import Iterator, Sequence
from itertools import islice, product
from typing import Any

import numpy as np

from plants_lightning.data import Schema, Split
from plants_lightning.data.sampling import evenly
from plants_lightning.data.steps import marked_spans
from plants_lightning.storage.output_tables import OutputTable
from plants_lightning.tasks.plots import (
    MOST_CHANNELS,
    MOST_SERIES,
    Figure,
    draw_channels,
    new_figure,
    plain_text,
    shade,
    some_of,
    stacked,
    step_times,
    tidy_dates,
)

from .scoring import Judged

# A split, the index of a series, its judged steps, and their scores, alarms and threshold.
_Panel = tuple[Split, int, slice, np.ndarray, np.ndarray, np.ndarray]


def panels(test: Split, found: Sequence[Judged]) -> list[_Panel]:
    """What `anomalies` draws of each series."""
    return [
        (test, index, each.steps, each.scores, each.alarms, each.threshold)
        for index, each in enumerate(found)
    ]


def anomalies(detections: Sequence[_Panel]) -> Figure:
    """Values, scores and alarms of up to four series, preferring those with a true anomaly."""
    truth = [
        [] if split.labels is None else marked_spans(split.labels[index][steps] == 1)
        for split, index, steps, *_ in detections
    ]
    candidates = [place for place, spans in enumerate(truth) if spans] or range(len(detections))
    shown = [candidates[number] for number in evenly(len(candidates), MOST_SERIES)]
    figure = new_figure(11, 0.6 + 2.8 * len(shown))
    subfigures = figure.subfigures(len(shown), squeeze=False)[:, 0]
    for subfigure, place in zip(subfigures, shown, strict=True):
        top, bottom = subfigure.subplots(2, sharex=True)
        split, index, steps, scores, alarms, threshold = detections[place]
        times, values = step_times(split, index)[steps], split.series[index][steps]
        top.plot(times, values[:, :MOST_CHANNELS], linewidth=0.6)
        top.set_title(plain_text(split.name(index)) if split.ids else "")
        top.set_ylabel(some_of(MOST_CHANNELS, values.shape[1], "channels") or "Value")
        _draw_scores(bottom, times, scores, threshold, alarms)
        for (start, stop), axes in product(truth[place], (top, bottom)):
            axes.axvspan(times[start], times[stop - 1], color="C3", alpha=0.2, label="true anomaly")
    handles, labels = bottom.get_legend_handles_labels()
    figure.legend(handles[:4], labels[:4], loc="outside lower center", ncols=4)
    return figure


def answers(split: Split, schema: Schema, answers: Iterator[OutputTable]) -> Figure:
    """The channels that caused the highest events, and the score, with each event shaded."""
    tables = list(islice(answers, MOST_SERIES))
    count = min(len(schema.channels), MOST_CHANNELS)
    drawn = some_of(count, len(schema.channels), "channels")
    figure, grid = stacked(split, len(tables), count + 1, drawn)
    for index, (table, rows) in enumerate(zip(tables, grid, strict=True)):
        times = step_times(split, index)
        draw_channels(rows[:-1], split, index, schema, _causes_first(table, schema.channels))
        _draw_scores(rows[-1], times, table["score"], table.get("threshold"), table["alarm"] == 1)
        spans = marked_spans(table.get("event", table["alarm"]))
        for axes in rows:
            mark = shade(axes, times, spans, "C3")
    marks, labels = grid[0][-1].get_legend_handles_labels()
    figure.legend([*marks, mark], [*labels, "event"], loc="outside lower center", ncols=4)
    return figure


def _draw_scores(
    axes: Any, times: np.ndarray, scores: np.ndarray, threshold: Any, alarms: np.ndarray
) -> None:
    axes.plot(times, scores, color="0.2", linewidth=0.7, label="score")
    if threshold is not None:
        axes.plot(times, threshold, "C1--", linewidth=0.8, label="threshold")
    axes.plot(times[alarms], scores[alarms], "rv", markersize=4, label="alarm")
    axes.set_ylabel("Score")
    tidy_dates(axes, times)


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
