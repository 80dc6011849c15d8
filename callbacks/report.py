"""What a probe found: saving it, logging its plots and showing its scores."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from plants_lightning.storage.files import atomic_path
from plants_lightning.storage.output_tables import OutputTable, write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass
class Report:
    """Tables are pieces of rows, and figures are drawn on demand: one rank needs them."""

    metrics: dict[str, float] = field(default_factory=dict)
    tables: dict[str, Iterable[OutputTable]] = field(default_factory=dict)
    figures: dict[str, Callable[[], "Figure"]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add(self, prefix: str, metrics: Mapping[str, float]) -> None:
        self.metrics |= {prefix + name: float(value) for name, value in metrics.items()}

    def save(self, folder: Path, loggers: Iterable[Any], step: int) -> None:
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
    title: str, metrics: Mapping[str, float], rows: Mapping[str, str], baseline: str
) -> str:
    """Each score in `rows` that was measured, beside its controls."""
    lines = [(title, "model", "untrained", baseline)]
    for name, meaning in rows.items():
        if name in metrics:
            scores = [metrics.get(prefix + name) for prefix in ("", "untrained_", "baseline_")]
            model, untrained, simple = ("-" if s is None else f"{s:.3f}" for s in scores)
            lines.append((f"{name} ({meaning})" if meaning else name, model, untrained, simple))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])])
        for line in lines
    )


def _log_figure(logger: Any, name: str, figure: "Figure", step: int) -> None:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = np.asarray(canvas.buffer_rgba())[..., :3]
    experiment = getattr(logger, "experiment", None)
    if hasattr(logger, "log_image"):  # Weights & Biases
        logger.log_image(key=name, images=[image], step=step)
    elif hasattr(experiment, "add_image"):  # TensorBoard
        logger.experiment.add_image(name, image, step, dataformats="HWC")
    elif hasattr(experiment, "log_image") and hasattr(logger, "run_id"):  # MLflow
        logger.experiment.log_image(logger.run_id, image, f"{name}.png")
    elif hasattr(experiment, "log_image"):  # Comet
        logger.experiment.log_image(image, name=name, step=step)
