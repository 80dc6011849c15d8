"""What the answers for the class of a series and for the state of a step share."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from plants_lightning.heads import metrics
from plants_lightning.storage.output_tables import beside

from . import plots
from .report import Report

CLASS_ROWS = {
    "accuracy": "",
    "balanced_accuracy": "mean recall",
    "macro_f1": "",
    "calibration_error": "0 at best",
}


def probability_columns(probabilities: np.ndarray, names: Sequence[str]) -> dict[str, np.ndarray]:
    """`probability_<name>` for each column of (n, classes)."""
    pairs = zip(names, probabilities.T, strict=False)
    return {f"probability_{name}": column for name, column in pairs}


def add_confusion(
    report: Report, predicted: np.ndarray, truth: np.ndarray, names: tuple[str, ...]
) -> None:
    """Add the table and the figure of how often each class is answered for each true one."""
    counts = metrics.confusion(predicted, truth, len(names))
    report.tables["answer_confusion"] = [beside({"label": names}, names, counts.T)]
    report.figures["answer_confusion"] = partial(plots.confusion, counts, names)
