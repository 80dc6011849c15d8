"""Figures of states: beside the embeddings in a test, and of new answers."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

import numpy as np

from plants_lightning.data import Schema, Split
from plants_lightning.data.steps import marked_spans
from plants_lightning.storage.output_tables import OutputTable
from plants_lightning.tasks.plots import (
    MOST_CHANNELS,
    MOST_LEGEND_ENTRIES,
    MOST_SERIES,
    Figure,
    colour,
    draw_channels,
    new_figure,
    plain_text,
    principal_components,
    shade,
    some_of,
    stacked,
    step_times,
    tidy_dates,
)

_MOST_ENTRIES_BELOW = 20


def trajectory(
    signal: np.ndarray,
    z: np.ndarray,
    strips: Mapping[str, tuple[np.ndarray, Sequence[str]]],
    name: str,
) -> Figure:
    """The signal, the states and the embeddings' top three principal components over time.

    Args:
        signal: Raw (time, channels), of which the first three channels are drawn.
        z: Its (time, features) embeddings.
        strips: For each strip's title, (time,) indices of states and the names that they index.
        name: Of the recording.
    """
    from matplotlib.patches import Patch

    figure = new_figure(12, 5.5)
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=(3, 0.6 * len(strips), 3))
    top.plot(signal[:, :MOST_CHANNELS], linewidth=0.4)
    drawn = some_of(MOST_CHANNELS, signal.shape[1], "channels")
    top.set(title=f"Recording {plain_text(name)}", ylabel=drawn or "Signal")
    marks = {}
    for row, (codes, names) in enumerate(strips.values()):
        for code in np.unique(codes[codes >= 0]):
            spans = [(start, stop - start) for start, stop in marked_spans(codes == code)]
            middle.broken_barh(spans, (-row - 0.4, 0.8), facecolors=colour(code))
            marks[plain_text(names[code])] = Patch(color=colour(code))
    middle.set_yticks(-np.arange(len(strips)), list(strips))
    components = principal_components(z, 3)
    components /= np.maximum(components.std(axis=0), 1e-12)
    image, extent = components.T.repeat(40, axis=0), (0, len(z), 3.5, 0.5)
    bottom.imshow(image, aspect="auto", cmap="RdBu_r", vmin=-2.5, vmax=2.5, extent=extent)
    bottom.set(yticks=[1, 2, 3], ylabel="Principal component", xlabel="Step")
    if len(marks) <= MOST_LEGEND_ENTRIES:
        figure.legend(marks.values(), marks, loc="outside right upper", fontsize="small")
    return figure


def answers(split: Split, schema: Schema, answers: Iterator[OutputTable]) -> Figure:
    """The first channels, shaded by state."""
    tables = list(islice(answers, MOST_SERIES))
    count = min(len(schema.channels), MOST_CHANNELS)
    drawn = some_of(count, len(schema.channels), "channels")
    figure, grid = stacked(split, len(tables), count, drawn)
    names = sorted({name for table in tables for name in np.unique(table["prediction"])} - {""})
    marks = {}
    for index, (table, rows) in enumerate(zip(tables, grid, strict=True)):
        times = step_times(split, index)
        draw_channels(rows, split, index, schema, range(count))
        for code, name in enumerate(names):
            spans = marked_spans(table["prediction"] == name)
            for axes in rows:
                marks[plain_text(name)] = shade(axes, times, spans, colour(code))
        tidy_dates(rows[-1], times)
    if len(marks) <= _MOST_ENTRIES_BELOW:
        figure.legend(marks.values(), marks, loc="outside lower center", ncols=6)
    return figure
