"""The probes' figures. They use no global matplotlib state, and load it on use."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from sklearn.decomposition import PCA

from plants_lightning.data import Split
from plants_lightning.heads.features import evenly
from plants_lightning.heads.states import segments

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LEGEND_ENTRIES = 30
_MOST_BARS = 75
_MARKERS = ("o", "^", "s")


class AnomalyPanel(NamedTuple):
    """What was detected in the `steps` of one series of a split. The arrays are (steps,)."""

    split: Split
    number: int
    steps: slice
    scores: np.ndarray
    alarms: np.ndarray
    threshold: np.ndarray


def embeddings(features: np.ndarray, labels: np.ndarray, classes: Sequence[str]) -> "Figure":
    """Two principal components of (n, size) features, marked by their (n,) class indices."""
    figure = new_figure(7, 5)
    axes = figure.subplots()
    x, y = _components(features, 2).T
    marks = []
    for code in range(len(classes)):
        members = labels == code
        marker = _MARKERS[code // 20 % len(_MARKERS)]  # the colours repeat after 20
        marks.append(axes.scatter(x[members], y[members], s=22, color=colour(code), marker=marker))
    if len(classes) <= _MOST_LEGEND_ENTRIES:
        figure.legend(
            marks, map(plain_text, classes), loc="outside right upper", ncols=1 + len(classes) // 20
        )
    axes.set(title="Test embeddings by true class", xlabel="Component 1", ylabel="Component 2")
    return figure


def label_aurocs(
    aurocs: Mapping[str, np.ndarray], classes: Sequence[str], cases: np.ndarray
) -> "Figure":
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


def forecasts(
    test: Split,
    index: int,
    origins: np.ndarray,
    predicted: Mapping[str, np.ndarray],
    channels: Sequence[str],
    bounds: tuple[np.ndarray, np.ndarray] | None = None,
) -> "Figure":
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
            for name, forecast in predicted.items():
                axes.plot(
                    times[first : first + horizon],
                    forecast[channel, number, :horizon],
                    linewidth=1.2,
                    label=name,
                )
            if bounds is not None:
                lower, upper = (each[channel, number, :horizon] for each in bounds)
                ahead = times[first : first + horizon]
                axes.fill_between(ahead, lower, upper, color="C0", alpha=0.2, label="interval")
            axes.axvline(times[first - 1], color="0.6", linestyle=":")
            tidy_dates(axes, times)
        row[0].set_ylabel(plain_text(channels[channel]))
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.suptitle("Forecasts against the truth, in the original units")
    return figure


def anomalies(detections: Sequence[AnomalyPanel]) -> "Figure":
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


def trajectory(
    signal: np.ndarray,
    z: np.ndarray,
    strips: Mapping[str, tuple[np.ndarray, Sequence[str]]],
    name: str,
) -> "Figure":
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
    top.plot(signal[:, :3], linewidth=0.4)
    top.set(title=f"Recording {plain_text(name)}", ylabel="Signal")
    marks = {}
    for row, (codes, names) in enumerate(strips.values()):
        for code in np.unique(codes[codes >= 0]):
            spans = [
                (start, stop - start) for start, stop, state in segments(codes) if state == code
            ]
            middle.broken_barh(spans, (-row - 0.4, 0.8), facecolors=colour(code))
            marks[plain_text(names[code])] = Patch(color=colour(code))
    middle.set_yticks(-np.arange(len(strips)), list(strips))
    components = _components(z, 3)
    components /= np.maximum(components.std(axis=0), 1e-12)
    extent = (0, len(z), 3.5, 0.5)
    bottom.imshow(
        components.T.repeat(40, axis=0),
        aspect="auto",
        cmap="RdBu_r",
        vmin=-2.5,
        vmax=2.5,
        extent=extent,
    )
    bottom.set(yticks=[1, 2, 3], ylabel="Principal component", xlabel="Step")
    if len(marks) <= _MOST_LEGEND_ENTRIES:
        figure.legend(marks.values(), marks, loc="outside right upper", fontsize="small")
    return figure


def confusion(counts: np.ndarray, classes: Sequence[str]) -> "Figure":
    """Each row of (true, predicted) counts, as shares of that row."""
    side = min(3.5 + 0.42 * len(classes), 16)
    figure = new_figure(side, side)
    axes = figure.subplots()
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for row, column in np.argwhere(shares >= 0.005):
        ink = "w" if shares[row, column] > 0.6 else "k"
        axes.text(
            column,
            row,
            f"{shares[row, column]:.0%}",
            ha="center",
            va="center",
            color=ink,
            size=8,
        )
    names = [plain_text(name) for name in classes]
    axes.set_xticks(range(len(names)), names, rotation=90)
    axes.set_yticks(range(len(names)), names)
    axes.set(title="Share of each true label's cases", xlabel="Predicted", ylabel="True")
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


def new_figure(width: float, height: float) -> "Figure":
    """An empty figure of this size in inches."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def plain_text(name: str) -> str:
    """Between two dollar signs, matplotlib would read a name as mathematics."""
    return name.replace("$", r"\$")


def colour(code: int) -> Any:
    """One of 20 colours: the ten strong ones first, and then their pale partners."""
    from matplotlib import colormaps

    return colormaps["tab20"](2 * (code % 10) + code // 10 % 2)


def _components(features: np.ndarray, count: int) -> np.ndarray:
    """(n, count) principal components, with zeros for those that the features cannot give."""
    found = features[:, :0]
    if features.std(axis=0).any():
        found = PCA(min(count, *features.shape), random_state=0).fit_transform(features)
    return np.pad(found, ((0, 0), (0, count - found.shape[1])))


def step_times(split: Split, index: int) -> np.ndarray:
    """The time of each step of a series, or without times its number."""
    return np.arange(len(split.series[index])) if split.times is None else split.times[index]


def tidy_dates(axes: Any, times: np.ndarray) -> None:
    """If the times are dates, label the axis with short ones."""
    from matplotlib.dates import ConciseDateFormatter

    if times.dtype.kind == "M":
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
