"""Scores of label sets."""

import numpy as np
import torch
from torchmetrics.functional import classification as tm

from plants_lightning.linear.calibrated_ridge import THRESHOLD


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
