"""Scores of label sets and of numbers."""

import numpy as np
import torch
from torchmetrics.functional import classification as tm

from plants_lightning.linear.calibrated_ridge import THRESHOLD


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


def label_aurocs(probabilities: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The AUROC of each column of (n, labels); NaN for a label that no case has, or all do."""
    aurocs = []
    columns = zip(torch.as_tensor(probabilities).T, torch.as_tensor(truth).long().T, strict=True)
    for scores, present in columns:
        if present.min() < present.max():
            aurocs.append(float(tm.binary_auroc(scores, present)))
        else:
            aurocs.append(np.nan)
    return np.array(aurocs)


def multilabel_scores(probabilities: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """Macro `auroc`, micro `f1`, `macro_f1` and exact-match `accuracy`, of two (n, labels) arrays.

    The macro averages are over the labels that can be scored, and are absent if none can.
    """
    predicted = torch.as_tensor(probabilities >= THRESHOLD)
    present = torch.as_tensor(truth).long()
    aurocs = label_aurocs(probabilities, truth)
    scores = {} if np.isnan(aurocs).all() else {"auroc": float(np.nanmean(aurocs))}
    scores["f1"] = float(tm.binary_f1_score(predicted.flatten(), present.flatten()))
    if scored := np.flatnonzero(~np.isnan(aurocs)).tolist():
        each = [tm.binary_f1_score(predicted[:, label], present[:, label]) for label in scored]
        scores["macro_f1"] = float(torch.stack(each).mean())
    scores["accuracy"] = float((predicted == present).all(dim=1).double().mean())
    return scores
