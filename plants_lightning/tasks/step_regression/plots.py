"""The figure of targets over time, with their intervals and any true values."""

from collections.abc import Iterable
from itertools import islice

import numpy as np

from plants_lightning.data import Schema, Split
from plants_lightning.storage.output_tables import OutputTable, prediction_columns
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

_MOST_POINTS = 5000


def answers(split: Split, schema: Schema, answers: Iterable[OutputTable]) -> Figure:
    """The first targets of the first series."""
    tables, names = list(islice(answers, MOST_SERIES)), schema.target_names
    count = min(len(names), MOST_CHANNELS)
    figure, grid = stacked(split, len(tables), count, some_of(count, len(names), "targets"))
    for index, (table, rows) in enumerate(zip(tables, grid, strict=True)):
        times = step_times(split, index)[split.start(index) :]
        shown = slice(None, None, -(-len(times) // _MOST_POINTS))
        for target, (axes, column) in enumerate(zip(rows, prediction_columns(names), strict=False)):
            bounds = (table[f"{column}_{side}"][shown] for side in ("lower", "upper"))
            axes.fill_between(times[shown], *bounds, color="C0", alpha=0.25, linewidth=0)
            axes.plot(times[shown], table[column][shown], "C0", linewidth=1, label="prediction")
            if split.labels is not None:
                truth = split.labels[index][split.start(index) :, target]
                known = np.flatnonzero(~np.isnan(truth))
                known, size = (
                    known[:: 1 + len(known) // _MOST_POINTS],
                    6 if len(known) < 50 else 1.5,
                )
                axes.plot(times[known], truth[known], "k.", markersize=size, label="true")
            axes.set_ylabel(plain_text(names[target]))
        tidy_dates(rows[-1], times)
    figure.legend(*grid[0][0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
