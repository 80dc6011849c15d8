"""Scores of classes, numbers and clusters, which several tasks give."""

import numpy as np
import torch
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score
from torchmetrics.functional import classification as tm

from plants_lightning.data import UNLABELLED


def accuracy(predicted: np.ndarray, truth: np.ndarray, classes: int) -> float:
    """The share of (n,) class indices that are right, over the cases whose class is known."""
    guesses, codes = torch.as_tensor(predicted), torch.as_tensor(truth)
    return float(tm.multiclass_accuracy(guesses, codes, classes, "micro", ignore_index=UNLABELLED))


def class_scores(
    predicted: np.ndarray, probabilities: np.ndarray, truth: np.ndarray
) -> dict[str, float]:
    """`accuracy`, `balanced_accuracy`, `macro_f1` and `calibration_error`, over the known cases.

    The two averages are over the classes that occur in `truth`. The calibration error is the mean
    gap between the highest probability and how often that class is right, in ten bins.

    Args:
        predicted: (n,) class indices.
        probabilities: (n, classes).
        truth: (n,) class indices, or `UNLABELLED`.
    """
    known = truth != UNLABELLED
    if not known.any():
        return {}
    guesses, codes = torch.as_tensor(predicted[known]), torch.as_tensor(truth[known])
    shares = torch.as_tensor(probabilities[known]).clamp(0, 1)
    classes, present = probabilities.shape[1], codes.unique()
    recalls = tm.multiclass_recall(guesses, codes, classes, "none")
    f1_scores = tm.multiclass_f1_score(guesses, codes, classes, "none")
    return {
        "accuracy": accuracy(predicted, truth, classes),
        "balanced_accuracy": float(recalls[present].mean()),
        "macro_f1": float(f1_scores[present].mean()),
        "calibration_error": float(tm.multiclass_calibration_error(shares, codes, classes, 10)),
    }


def confusion(predicted: np.ndarray, truth: np.ndarray, classes: int) -> np.ndarray:
    """(classes, classes) counts, with a row for each true class and a column for each guess."""
    guesses, codes = torch.as_tensor(predicted), torch.as_tensor(truth)
    return tm.multiclass_confusion_matrix(guesses, codes, classes, ignore_index=UNLABELLED).numpy()


def regression_scores(predicted: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """`rmse`, `mae` and `r2` of (n, targets), each as the mean over the targets.

    Unknown targets, which are NaN, are left out. `r2` is absent if no target varies.
    """
    scores: dict[str, list[float]] = {"rmse": [], "mae": [], "r2": []}
    for guesses, values in zip(predicted.T, truth.T, strict=True):
        known = ~np.isnan(values)
        if not known.any():
            continue
        errors = guesses[known] - values[known]
        scores["rmse"].append(np.sqrt(np.square(errors).mean()))
        scores["mae"].append(np.abs(errors).mean())
        if np.ptp(values[known]) > 0:
            scores["r2"].append(1 - np.square(errors).mean() / values[known].var())
    return {name: float(np.mean(values)) for name, values in scores.items() if values}


def cluster_agreement(clusters: np.ndarray, truth: np.ndarray) -> float:
    """Adjusted Rand index over the labelled steps: 0 by chance, 1 for the same partition."""
    known = truth != UNLABELLED
    return float(adjusted_rand_score(truth[known], clusters[known]))


def mutual_information(clusters: np.ndarray, truth: np.ndarray) -> float:
    """As `cluster_agreement`, but the adjusted mutual information."""
    known = truth != UNLABELLED
    return float(adjusted_mutual_info_score(truth[known], clusters[known]))
