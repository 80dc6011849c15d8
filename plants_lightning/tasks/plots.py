"""What the tasks' figures share. They use no global matplotlib state, and load it on use."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.decomposition import PCA

from plants_lightning.data import Schema, Split

if TYPE_CHECKING:
    from matplotlib.figure import Figure
else:
    Figure = Any  # so that the tasks can name it without loading matplotlib

MOST_LEGEND_ENTRIES = 30
MOST_SERIES = 4
MOST_CHANNELS = 3
_MOST_POINTS = 20_000


def confusion_figure(counts: np.ndarray, classes: Sequence[str]) -> Figure:
    """Each row of (true, predicted) counts, as shares of that row."""
    side = min(3.5 + 0.42 * len(classes), 16)
    figure = new_figure(side, side)
    axes = figure.subplots()
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for row, column in np.argwhere(shares >= 0.005):
        ink = "w" if shares[row, column] > 0.6 else "k"
        text = f"{shares[row, column]:.0%}"
        axes.text(column, row, text, ha="center", va="center", color=ink, size=8)
    names = [plain_text(name) for name in classes]
    axes.set_xticks(range(len(names)), names, rotation=90)
    axes.set_yticks(range(len(names)), names)
    axes.set(title="Share of each true label's cases", xlabel="Predicted", ylabel="True")
    return figure


def new_figure(width: float, height: float) -> Figure:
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


def principal_components(features: np.ndarray, count: int) -> np.ndarray:
    """(n, count) principal components, with zeros for those that the features cannot give."""
    found = features[:, :0]
    if features.std(axis=0).any():
        found = PCA(min(count, *features.shape), random_state=0).fit_transform(features)
    return np.pad(found, ((0, 0), (0, count - found.shape[1])))


def step_times(split: Split, index: int, steps: slice = slice(None)) -> np.ndarray:
    """The local time of these steps of a series, or without times their numbers."""
    if split.times is None:
        return np.arange(*steps.indices(len(split.series[index])))
    times = split.times[index][steps]
    return split.calendar.local(times) if split.calendar else times


def tidy_dates(axes: Any, times: np.ndarray) -> None:
    """If the times are dates, label the axis with short ones."""
    from matplotlib.dates import ConciseDateFormatter

    if times.dtype.kind == "M":
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))


def some_of(shown: int, count: int, things: str) -> str:
    """The words for a figure that shows only some things, or none if it shows them all."""
    return f"{shown} of {count:,} {things}" if shown < count else ""


def stacked(split: Split, series: int, rows: int, channels: str) -> tuple[Figure, list[Any]]:
    """For each of the first series, `rows` axes over one time axis.

    `channels` says in the title which channels are drawn, if not all are.
    """
    figure = new_figure(11, 1 + series * (0.5 + 1.3 * rows))
    first = f"The first {series} of {len(split):,} series" if series < len(split) else ""
    if first or channels:
        figure.suptitle(", ".join(filter(None, [first, channels])))
    grid = []
    for index, subfigure in enumerate(figure.subfigures(series, squeeze=False)[:, 0]):
        grid.append(subfigure.subplots(rows, sharex=True, squeeze=False)[:, 0])
        if split.ids is not None or len(split) > 1:
            grid[-1][0].set_title(plain_text(split.name(index)))
    return figure, grid


def draw_channels(
    rows: Any, split: Split, index: int, schema: Schema, channels: Sequence[int]
) -> None:
    """One channel of a series in each of the axes `rows`."""
    values = split.series[index]
    width = -(-len(values) // _MOST_POINTS)
    times = step_times(split, index, slice(None, None, width))
    for axes, channel in zip(rows, channels, strict=False):
        if width == 1:
            axes.plot(times, values[:, channel], "0.2", linewidth=0.6)
        else:  # the range of the steps that share a place looks the same, and takes no memory
            firsts = np.arange(0, len(values), width)
            ranges = [each.reduceat(values[:, channel], firsts) for each in (np.fmin, np.fmax)]
            axes.plot(times.repeat(2), np.column_stack(ranges).ravel(), "0.2", linewidth=0.6)
        axes.set_ylabel(plain_text(schema.channels[channel]))


def shade(axes: Any, times: np.ndarray, spans: list[tuple[int, int]], tint: Any) -> Any:
    """Colour each (start, stop) of steps over the whole height, and give a mark for a legend."""
    from matplotlib.patches import Patch

    edges = times[np.array(spans, np.int64).reshape(-1, 2).clip(max=len(times) - 1)]
    starts, stops = (np.asarray(axes.convert_xunits(each), np.float64) for each in edges.T)
    bars = list(zip(starts, stops - starts, strict=True))
    axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), color=tint, alpha=0.3)
    return Patch(color=tint, alpha=0.3)
