"""The figure of a regression's answers."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from plants_lightning.heads.metrics import regression_scores

from .plots import colour, new_figure, plain_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TARGETS = 12
_MOST_COLUMNS = 3
_SHOWN = {"rmse": "RMSE", "r2": "R²"}


def regression_figure(values: np.ndarray, truth: np.ndarray, names: Sequence[str]) -> "Figure":
    """For each of the first 12 targets, its (n, targets) answers against the true values."""
    names = names[:_MOST_TARGETS]
    columns = min(len(names), _MOST_COLUMNS)
    rows = math.ceil(len(names) / columns)
    figure = new_figure(4.6 * columns, 4.6 * rows)
    for column, name in enumerate(names):
        axes = figure.add_subplot(rows, columns, column + 1)
        true, predicted = truth[:, column], values[:, column]
        axes.scatter(true, predicted, s=14, alpha=0.6, linewidths=0, color=colour(0))
        # One range for both axes puts the right answers on the diagonal.
        limits = (*axes.get_xlim(), *axes.get_ylim())
        low, high = min(limits), max(limits)
        axes.plot([low, high], [low, high], color="0.5", linewidth=1, zorder=0)
        scores = regression_scores(predicted[:, None], true[:, None])
        found = [f"{label} {scores[key]:.3g}" for key, label in _SHOWN.items() if key in scores]
        title = "\n".join([plain_text(name), ", ".join(found)])
        axes.set(xlim=(low, high), ylim=(low, high), title=title, xlabel="True", ylabel="Predicted")
    return figure
