"""The probes' figures. They use no global matplotlib state, and load it on use."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.decomposition import PCA

from plants_lightning.data import Split
from plants_lightning.heads.features import evenly
from plants_lightning.heads.states import segments

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LEGEND_ENTRIES = 30
_MOST_BARS = 75


def embeddings(features: np.ndarray, labels: np.ndarray, classes: Sequence[str]) -> "Figure":
    figure = _figure(7, 5)
    axes = figure.subplots()
    x, y = _components(features, 2).T
    marks = [
        axes.scatter(
            x[labels == code],
            y[labels == code],
            s=22,
            color=_colour(code),
            marker="o^s"[code // 20 % 3],
        )
        for code in range(len(classes))
    ]
    if len(classes) <= _MOST_LEGEND_ENTRIES:
        figure.legend(
            marks, map(_text, classes), loc="outside right upper", ncols=1 + len(classes) // 20
        )
    axes.set(title="Test embeddings by true class", xlabel="Component 1", ylabel="Component 2")
    return figure


def label_aurocs(
    aurocs: Mapping[str, np.ndarray], classes: Sequence[str], cases: np.ndarray
) -> "Figure":
    order = [i for i in np.argsort(-cases, kind="stable") if not np.isnan(aurocs["auroc"][i])]
    order = order[:_MOST_BARS]
    figure = _figure(max(6, 0.3 * len(order)), 4.5)
    axes = figure.subplots()
    places = np.arange(len(order))
    axes.bar(places, aurocs["auroc"][order], label="model")
    for name, style in (("untrained", "k_"), ("baseline", "C1x")):
        if f"{name}_auroc" in aurocs:
            axes.plot(places, aurocs[f"{name}_auroc"][order], style, markeredgewidth=2, label=name)
    axes.axhline(0.5, color="0.5", linestyle=":")
    axes.set_xticks(places, [f"{_text(classes[i])} ({cases[i]})" for i in order], rotation=90)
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
) -> "Figure":
    """The last three channels, from two origins, up to 168 steps ahead."""
    shown = range(len(channels))[-3:]
    numbers = sorted({len(origins) // 4, 3 * len(origins) // 4})
    figure = _figure(12, 1.2 + 2.1 * len(shown))
    grid = figure.subplots(len(shown), len(numbers), squeeze=False, sharex="col")
    times, values = _times(test, index), test.series[index]
    horizon = min(168, next(iter(predicted.values())).shape[2])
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
            axes.axvline(times[first - 1], color="0.6", linestyle=":")
            _tidy_dates(axes, times)
        row[0].set_ylabel(_text(channels[channel]))
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.suptitle("Forecasts against the truth, in the original units")
    return figure


def anomalies(
    detections: Sequence[tuple[Split, int, slice, np.ndarray, np.ndarray, np.ndarray]],
) -> "Figure":
    """Up to four evenly spaced series, of those with an anomaly if any has one."""
    flagged = [
        d for d in detections if d[0].labels is not None and (d[0].labels[d[1]][d[2]] == 1).any()
    ]
    candidates = flagged or detections
    shown = [candidates[number] for number in evenly(len(candidates), 4)]
    figure = _figure(11, 0.6 + 2.8 * len(shown))
    panels = figure.subfigures(len(shown), squeeze=False)[:, 0]
    for panel, (split, index, steps, scores, alarms, threshold) in zip(panels, shown, strict=True):
        top, bottom = panel.subplots(2, sharex=True)
        times = _times(split, index)[steps]
        top.plot(times, split.series[index][steps, :4], linewidth=0.6)
        top.set(title=_text(split.name(index)) if split.ids else None, ylabel="Value")
        bottom.plot(times, scores, color="0.2", linewidth=0.7, label="score")
        bottom.plot(times, threshold, "C1--", linewidth=0.8, label="threshold")
        bottom.plot(times[alarms], scores[alarms], "rv", markersize=4, label="alarm")
        bottom.set_ylabel("Score")
        flags = np.zeros(1) if split.labels is None else split.labels[index][steps]
        for start, stop, _ in (segment for segment in segments(flags) if segment[2] == 1):
            for axes in (top, bottom):
                axes.axvspan(
                    times[start], times[stop - 1], color="C3", alpha=0.2, label="true anomaly"
                )
        _tidy_dates(bottom, times)
    handles, labels = bottom.get_legend_handles_labels()
    figure.legend(handles[:4], labels[:4], loc="outside lower center", ncols=4)
    return figure


def trajectory(
    signal: np.ndarray,
    z: np.ndarray,
    strips: Mapping[str, tuple[np.ndarray, Sequence[str]]],
    name: str,
) -> "Figure":
    """The signal, the states and the embeddings' top three principal components over time."""
    from matplotlib.patches import Patch

    figure = _figure(12, 5.5)
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=(3, 0.6 * len(strips), 3))
    top.plot(signal[:, :3], linewidth=0.4)
    top.set(title=f"Recording {_text(name)}", ylabel="Signal")
    marks = {}
    for row, (codes, names) in enumerate(strips.values()):
        for code in np.unique(codes[codes >= 0]):
            spans = [
                (start, stop - start) for start, stop, state in segments(codes) if state == code
            ]
            middle.broken_barh(spans, (-row - 0.4, 0.8), facecolors=_colour(code))
            marks[_text(names[code])] = Patch(color=_colour(code))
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
    side = min(3.5 + 0.42 * len(classes), 16)
    figure = _figure(side, side)
    axes = figure.subplots()
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for row, column in np.argwhere(shares >= 0.005):
        colour = "w" if shares[row, column] > 0.6 else "k"
        axes.text(
            column,
            row,
            f"{shares[row, column]:.0%}",
            ha="center",
            va="center",
            color=colour,
            size=8,
        )
    names = [_text(name) for name in classes]
    axes.set_xticks(range(len(names)), names, rotation=90)
    axes.set_yticks(range(len(names)), names)
    axes.set(title="Share of each true state's timesteps", xlabel="Predicted", ylabel="True")
    return figure


def _figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def _text(name: str) -> str:
    """Between two dollar signs, matplotlib would read a name as mathematics."""
    return name.replace("$", r"\$")


def _colour(code: int) -> Any:
    from matplotlib import colormaps

    return colormaps["tab20"](2 * (code % 10) + code // 10 % 2)


def _components(features: np.ndarray, count: int) -> np.ndarray:
    available = min(count, *features.shape) if features.std(axis=0).any() else 0
    found = PCA(available, random_state=0).fit_transform(features) if available else features[:, :0]
    return np.pad(found, ((0, 0), (0, count - available)))


def _times(split: Split, index: int) -> np.ndarray:
    return np.arange(len(split.series[index])) if split.times is None else split.times[index]


def _tidy_dates(axes: Any, times: np.ndarray) -> None:
    from matplotlib.dates import ConciseDateFormatter

    if times.dtype.kind == "M":
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
