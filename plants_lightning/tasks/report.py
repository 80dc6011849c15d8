"""What a probe found: saving it, logging its plots and showing its scores."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from plants_lightning.storage.files import atomic_path
from plants_lightning.storage.output_tables import OutputTable, write_table

from .plots import Figure


@dataclass
class Report:
    """What a probe found. Tables and figures may be lazy, since only one rank saves them.

    Attributes:
        metrics: Scores by name, without "test/".
        tables: For each file name, the pieces whose rows make up the table.
        figures: For each file name, a function that draws the figure.
        notes: Sentences to print below the scores.
        headline: Those scores, as the lines to print. Without any, the probe prints its `rows`.
    """

    metrics: dict[str, float] = field(default_factory=dict)
    tables: dict[str, Iterable[OutputTable]] = field(default_factory=dict)
    figures: dict[str, Callable[[], Figure]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    headline: list[str] = field(default_factory=list)

    def add(self, prefix: str, metrics: Mapping[str, float]) -> None:
        """Add scores, with `prefix` before each name."""
        self.metrics |= {prefix + name: float(value) for name, value in metrics.items()}

    def save(self, folder: Path, loggers: Iterable[Any], step: int) -> None:
        """Write metrics.json, a CSV file for each table and a PNG file for each figure.

        Args:
            folder: Where the files go.
            loggers: Lightning loggers. Those that take images also get the figures.
            step: The training step to log the figures at.
        """
        with atomic_path(folder / "metrics.json") as partial:
            named = {f"test/{name}": value for name, value in self.metrics.items()}
            partial.write_text(json.dumps(named, indent=2) + "\n")
        for name, pieces in self.tables.items():
            write_table(folder / f"{name}.csv", pieces)
        for name, draw in self.figures.items():
            figure = draw()
            with atomic_path(folder / f"{name}.png") as partial:
                figure.savefig(partial, dpi=110)
            for logger in loggers:
                _log_figure(logger, f"test/{name}", figure, step)


def score_table(
    title: str,
    metrics: Mapping[str, float],
    rows: Mapping[str, str],
    baseline: str | Mapping[str, str],
) -> str:
    """The scores as aligned text, each beside its controls.

    Args:
        title: The heading of the first column.
        metrics: The scores. A control's name starts with "untrained_" or "baseline_".
        rows: The names to show if they were measured, each with a remark that may be empty.
        baseline: The heading of the baseline's column, or that of every column by its prefix.
    """
    columns = baseline
    if isinstance(columns, str):
        columns = {"": "model", "untrained_": "untrained", "baseline_": columns}
    lines = [[title, *columns.values()]]
    for name, meaning in rows.items():
        if name in metrics:
            line = [f"{name} ({meaning})" if meaning else name]
            line += [score_cell(name, metrics.get(prefix + name)) for prefix in columns]
            lines.append(line)
    return aligned(lines)


def score_cell(name: str, score: float | None) -> str:
    """A score as a table shows it."""
    if score is None:
        return "-"
    # An error in the user's own units may be far below one, where decimals would show nothing.
    in_own_units = name.endswith(("rmse", "answer_mae"))
    return f"{score:#.3g}" if in_own_units and score < 0.1 else f"{score:.3f}"


def aligned(lines: list[list[str]]) -> str:
    """Cells as a table. The first column goes to the left, and the others to the right."""
    label_width, *widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    text = []
    for label, *cells in lines:
        padded = [cell.rjust(width) for cell, width in zip(cells, widths, strict=True)]
        text.append("  ".join([label.ljust(label_width), *padded]))
    return "\n".join(text)


def _log_figure(logger: Any, name: str, figure: Figure, step: int) -> None:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    experiment = getattr(logger, "experiment", None)
    methods = ("log_image", "add_image")
    if not any(hasattr(owner, each) for owner in (logger, experiment) for each in methods):
        return  # drawing is slow
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = np.asarray(canvas.buffer_rgba())[..., :3]
    if hasattr(logger, "log_image"):  # Weights & Biases
        logger.log_image(key=name, images=[image], step=step)
    elif hasattr(experiment, "add_image"):  # TensorBoard
        logger.experiment.add_image(name, image, step, dataformats="HWC")
    elif hasattr(experiment, "log_image") and hasattr(logger, "run_id"):  # MLflow
        logger.experiment.log_image(logger.run_id, image, f"{name}.png")
    elif hasattr(experiment, "log_image"):  # Comet
        logger.experiment.log_image(image, name=name, step=step)
