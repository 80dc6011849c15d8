"""The figures of a test of classes, label sets or numbers."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from plants_lightning.tasks.metrics import regression_scores
from plants_lightning.tasks.plots import (
    MOST_LEGEND_ENTRIES,
    Figure,
    colour,
    new_figure,
    plain_text,
    principal_components,
)

_MOST_BARS = 75
_MARKERS = ("o", "^", "s")
_MOST_TARGETS = 12
_MOST_COLUMNS = 3
_SHOWN = {"rmse": "RMSE", "r2": "R²"}


def embeddings(features: np.ndarray, labels: np.ndarray, classes: Sequence[str]) -> Figure:
    """Two principal components of (n, size) features, marked by their (n,) class indices."""
    figure = new_figure(7, 5)
    axes = figure.subplots()
    x, y = principal_components(features, 2).T
    marks = []
    for code in range(len(classes)):
        members = labels == code
        marker = _MARKERS[code // 20 % len(_MARKERS)]  # the colours repeat after 20
        marks.append(axes.scatter(x[members], y[members], s=22, color=colour(code), marker=marker))
    if len(classes) <= MOST_LEGEND_ENTRIES:
        figure.legend(
            marks, map(plain_text, classes), loc="outside right upper", ncols=1 + len(classes) // 20
        )
    axes.set(title="Test embeddings by true class", xlabel="Component 1", ylabel="Component 2")
    return figure


def aurocs_by_class(
    aurocs: Mapping[str, np.ndarray], classes: Sequence[str], cases: np.ndarray
) -> Figure:
    """A bar for the AUROC of each class, the commonest first, with marks for the controls.

    Args:
        aurocs: (classes,) arrays under "auroc", and perhaps under "untrained_auroc" and
            "baseline_auroc". A class whose AUROC is NaN is left out.
        classes: The names.
        cases: (classes,), how many test cases have each.
    """
    order = [i for i in np.argsort(-cases, kind="stable") if not np.isnan(aurocs["auroc"][i])]
    order = order[:_MOST_BARS]
    figure = new_figure(max(6, 0.3 * len(order)), 4.5)
    axes = figure.subplots()
    places = np.arange(len(order))
    axes.bar(places, aurocs["auroc"][order], label="model")
    for name, style in (("untrained", "k_"), ("baseline", "C1x")):
        if f"{name}_auroc" in aurocs:
            axes.plot(places, aurocs[f"{name}_auroc"][order], style, markeredgewidth=2, label=name)
    axes.axhline(0.5, color="0.5", linestyle=":")
    axes.set_xticks(places, [f"{plain_text(classes[i])} ({cases[i]})" for i in order], rotation=90)
    axes.set(title="AUROC by class (test cases)", ylabel="AUROC", ylim=(0, 1.02))
    axes.margins(x=0.01)
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def regression(values: np.ndarray, truth: np.ndarray, names: Sequence[str]) -> Figure:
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
