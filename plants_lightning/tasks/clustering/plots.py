"""The figure of the clusters."""

import math
from typing import Any

import numpy as np

from plants_lightning.data import UNLABELLED, Schema, Split
from plants_lightning.tasks.plots import Figure, colour, new_figure, plain_text

_MOST_PANELS = 12
_PANELS_IN_A_COLUMN = 4
_EXAMPLES = 4
_MOST_STEPS = 2_000
_LONGEST_NAME = 24


def cluster_figure(
    split: Split, schema: Schema, points: np.ndarray, clusters: np.ndarray, distances: np.ndarray
) -> Figure:
    """A map of all the series, and for the first 12 clusters those nearest to the centre.

    Args:
        split: The series, of which the first channel is drawn.
        schema: Names that channel and the classes.
        points: (n, components), of which the first two make the map.
        clusters: (n,), the cluster of each series.
        distances: (n,), from each series to its cluster's centre.
    """
    shown = np.unique(clusters)[:_MOST_PANELS]
    columns = math.ceil(len(shown) / _PANELS_IN_A_COLUMN)
    rows = math.ceil(len(shown) / columns)
    figure = new_figure(6 + 4.5 * columns, 6)
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(6, 4.5 * columns))[0]
    _draw_map(left.subplots(), points, clusters)

    panels = right.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for axes, cluster in zip(panels, shown, strict=False):
        members = np.flatnonzero(clusters == cluster)
        typical = members[np.argsort(distances[members])[:_EXAMPLES]]
        for place, index in enumerate(typical):
            values = split.series[index][:_MOST_STEPS, 0]
            axes.plot(values, color=colour(cluster), linewidth=1, alpha=0.3 if place else 1)
        title = f"cluster_{cluster}: {len(members):,} series"
        if split.labels is not None:
            title += _commonest_class(np.asarray(split.labels)[members], schema)
        axes.set_title(title, fontsize="medium")
    for axes in panels[len(shown) :]:
        axes.remove()
    right.suptitle(f"{plain_text(schema.channels[0])}, in the series nearest to each centre")
    right.supxlabel("Step", fontsize="medium")
    return figure


def _draw_map(axes: Any, points: np.ndarray, clusters: np.ndarray) -> None:
    x = points[:, 0]
    y = points[:, 1] if points.shape[1] > 1 else np.zeros_like(x)
    for cluster in np.unique(clusters):
        members = clusters == cluster
        size = 22 if len(points) < 1_000 else 4
        axes.scatter(x[members], y[members], s=size, color=colour(cluster))
        middle = np.median(x[members]), np.median(y[members])
        label = {"boxstyle": "round", "facecolor": "w", "alpha": 0.7}
        axes.annotate(str(cluster), middle, (6, 6), textcoords="offset points", bbox=label)
    axes.set(title="Series by cluster", xlabel="Component 1", ylabel="Component 2")


def _commonest_class(labels: np.ndarray, schema: Schema) -> str:
    """The end of a title, which names the class and its share; empty without labels."""
    counts = np.bincount(labels[labels != UNLABELLED])
    if not counts.any():
        return ""
    name = schema.classes[counts.argmax()][:_LONGEST_NAME]
    return f', {counts.max() / counts.sum():.0%} in class "{plain_text(name)}"'
