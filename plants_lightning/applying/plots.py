"""Figures of stretches: the answers for windows, what to label next, and what answers rest on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from plants_lightning.data import Schema
from plants_lightning.data.channel_statistics import channel_statistics
from plants_lightning.data.profile import span_of
from plants_lightning.tasks.plots import (
    MOST_CHANNELS,
    MOST_LEGEND_ENTRIES,
    MOST_SERIES,
    Figure,
    colour,
    draw_channels,
    new_figure,
    plain_text,
    shade,
    some_of,
    stacked,
    step_times,
    tidy_dates,
)

from .explanations import Explanations
from .stretches import Stretches
from .windows import merged

_COLUMNS, _MOST_SUGGESTED, _MOST_EXPLAINED = 3, 36, 12
_MOST_APART = 3  # in their largest span, how far the channels on one axis may lie


def windows(cases: Stretches, schema: Schema, predictions: Mapping[str, np.ndarray]) -> Figure:
    """The first recordings, shaded by their predictions, or with the first target below them."""
    split, (name, predicted) = cases.recordings, next(iter(predictions.items()))
    count, is_number = min(len(schema.channels), MOST_CHANNELS), predicted.dtype.kind == "f"
    drawn = some_of(count, len(schema.channels), "channels")
    figure, grid = stacked(split, min(len(split), MOST_SERIES), count + is_number, drawn)
    runs, classes = merged(cases, predicted)
    marks = {}
    for index, rows in enumerate(grid):
        times, own = step_times(split, index), cases.places[:, 0] == index
        draw_channels(rows, split, index, schema, range(count))
        if is_number:
            rows[-1].plot(times[cases.places[own, 1:].sum(axis=1) // 2], predicted[own], ".-")
            rows[-1].set_ylabel(plain_text(name))
        for code, label in enumerate(() if is_number else np.unique(classes)):
            spans = runs.places[(runs.places[:, 0] == index) & (classes == label), 1:].tolist()
            for axes in rows:
                marks[plain_text(label) or "(none)"] = shade(axes, times, spans, colour(code))
        tidy_dates(rows[-1], times)
    if 0 < len(marks) <= MOST_LEGEND_ENTRIES:
        figure.legend(marks.values(), marks, loc="outside lower center", ncols=6)
    return figure


def suggestions(chosen: Stretches, schema: Schema) -> Figure:
    """Each of the first stretches with its first channels, in the order of the table."""
    figure, panels = _panels(min(len(chosen), _MOST_SUGGESTED), len(chosen))
    channels = range(min(len(schema.channels), MOST_CHANNELS))
    for number, (axes, place) in enumerate(zip(panels, chosen.places, strict=False), 1):
        _draw(axes, chosen, place, channels, schema, f"{number}. ")
    legend = panels[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=MOST_CHANNELS)
    return figure


def explanations(found: Explanations, schema: Schema) -> Figure:
    """The first series, each with the channels that count most and its evidence shaded."""
    cases = found.cases
    figure, panels = _panels(min(len(cases), _MOST_EXPLAINED), len(cases))
    answers = next(found.table[name] for name in found.table if name.startswith("prediction"))
    for row, axes in enumerate(panels):
        place, shares, answer = cases.places[row], found.importances[row], answers[row]
        channels = np.argsort(-shares)[: np.clip((shares > shares.max() / 2).sum(), 1, 2)]
        said = f"{answer:.4g}" if isinstance(answer, float | np.floating) else answer or "none"
        _draw(axes, cases, place, channels, schema, f"{plain_text(said)}: ")
        times = step_times(cases.recordings, place[0], slice(*place[1:]))
        shade(axes, times, [found.evidence.places[row, 1:] - place[1]], "C3")
        axes.legend(loc="upper left", fontsize="x-small")
    return figure


def _panels(shown: int, count: int) -> tuple[Figure, list[Any]]:
    rows = -(-shown // _COLUMNS)
    figure = new_figure(13, 0.6 + 2 * rows)
    if shown < count:
        figure.suptitle(f"The first {shown} of {count:,}")
    return figure, [figure.add_subplot(rows, _COLUMNS, place + 1) for place in range(shown)]


def _draw(
    axes: Any, cases: Stretches, place: np.ndarray, channels: Any, schema: Schema, lead: str
) -> None:
    split, (index, first, stop) = cases.recordings, place.tolist()
    times, values = step_times(split, index, slice(first, stop)), split.series[index][first:stop]
    drawn = values[:, channels]
    if span_of(drawn.reshape(-1, 1)) > _MOST_APART * span_of(drawn).max():
        mean, deviation = channel_statistics([values])
        values = (values - mean) / deviation
        axes.set_ylabel("standardised")  # or each would be a flat line
    for channel in channels:
        name = plain_text(schema.channels[channel])
        axes.plot(times, values[:, channel], color=colour(channel), linewidth=0.8, label=name)
    axes.set_title(f"{lead}series {plain_text(split.name(index))}", fontsize="medium", loc="left")
    tidy_dates(axes, times)
