"""The tables of states over time: a row for each step, or for each segment."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from plants_lightning.data import Split
from plants_lightning.data.steps import observed_rows, segments
from plants_lightning.distributed import Mapper, shared_map
from plants_lightning.storage.output_tables import OutputTable, class_names, step_keys


def cluster_names(count: int, states: Sequence[np.ndarray] = ()) -> tuple[str, ...]:
    """Names for `count` fitted clusters, and for any further ones in the (time,) `states`."""
    total = max([count, *(int(row.max(initial=0)) + 1 for row in states)])
    fitted = (f"cluster_{number}" for number in range(count))
    return (*fitted, *(f"new_{number}" for number in range(total - count)))


def step_tables(
    split: Split, states: list[np.ndarray], names: Sequence[str], classes: Sequence[str] = ()
) -> Iterator[OutputTable]:
    """A table for each recording, from the (time,) states of its own steps.

    Args:
        split: The recordings. If it has labels, they get a column.
        states: Indices into `names`.
        names: Of the predictions.
        classes: The names of the labels.
    """
    for index, codes in enumerate(states):
        steps = slice(split.start(index), split.start(index) + len(codes))
        table = step_keys(split, index, steps) | {"prediction": class_names(codes, names)}
        table["observed"] = observed_rows(split.series[index][steps])
        if split.labels is not None:
            table["label"] = class_names(split.labels[index][steps], classes)
        yield table


def segment_table(steps: OutputTable) -> OutputTable:
    """From one of `step_tables`: where each run of one state starts and ends."""
    starts, stops, states = map(np.array, zip(*segments(steps["prediction"]), strict=True))
    keys = {name: steps[name][starts] for name in ("id", "step", "time") if name in steps}
    moments = steps["time"] if "time" in steps else steps["step"]
    ends = {"start": moments[starts], "end": moments[stops - 1]}
    return keys | {"steps": stops - starts, "state": states} | ends


def own_steps(rows: Iterable[np.ndarray], split: Split) -> list[np.ndarray]:
    """Each recording's (time, ...) array without the steps that are its history."""
    return [row[split.start(index) :] for index, row in enumerate(rows)]


def own_states(head: Any, split: Split, mapper: Mapper = shared_map) -> list[np.ndarray]:
    """What `head.predict` gives for the steps of each recording that are not its history."""
    states = mapper(lambda index: head.predict(split.series[index]), range(len(split)))
    return own_steps(states, split)
