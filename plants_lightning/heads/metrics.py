"""Scores of predictions, through torchmetrics."""

from collections.abc import Sequence

import numpy as np
import torch
from sklearn.metrics import adjusted_rand_score
from torchmetrics.functional import classification as tm

from plants_lightning.data import UNLABELLED

from .multilabel import THRESHOLD
from .states import segments

# aeon's own volume takes every buffer; each tenth gives the same to 0.005 in a tenth of the time.
_VUS_BUFFERS = range(5, 100, 10)


def accuracy(predicted: np.ndarray, truth: np.ndarray, classes: int) -> float:
    """Over the cases whose class is known."""
    predicted_codes, true_codes = torch.as_tensor(predicted), torch.as_tensor(truth)
    return float(
        tm.multiclass_accuracy(
            predicted_codes, true_codes, classes, "micro", ignore_index=UNLABELLED
        )
    )


def confusion(predicted: np.ndarray, truth: np.ndarray, classes: int) -> np.ndarray:
    """Counts, with a row for each true class."""
    predicted_codes, true_codes = torch.as_tensor(predicted), torch.as_tensor(truth)
    return tm.multiclass_confusion_matrix(
        predicted_codes, true_codes, classes, ignore_index=UNLABELLED
    ).numpy()


def cluster_agreement(clusters: np.ndarray, truth: np.ndarray) -> float:
    """Adjusted Rand index over the labelled steps: 0 by chance, 1 for the same partition."""
    known = truth != UNLABELLED
    return float(adjusted_rand_score(truth[known], clusters[known]))


def label_aurocs(probabilities: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """AUROC of each label; NaN for one that no case has, or every case."""
    columns = zip(torch.as_tensor(probabilities).T, torch.as_tensor(truth).long().T, strict=True)
    return np.array(
        [float(tm.binary_auroc(p, y)) if y.min() < y.max() else np.nan for p, y in columns]
    )


def multilabel_scores(probabilities: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """Macro AUROC over the labels that can be scored, micro F1 and exact-match accuracy."""
    predicted, present = torch.as_tensor(probabilities >= THRESHOLD), torch.as_tensor(truth).long()
    aurocs = label_aurocs(probabilities, truth)
    scores = {} if np.isnan(aurocs).all() else {"auroc": float(np.nanmean(aurocs))}
    scores["f1"] = float(tm.binary_f1_score(predicted.flatten(), present.flatten()))
    scores["accuracy"] = float((predicted == present).all(dim=1).double().mean())
    return scores


def adjust_alarms(alarms: np.ndarray, truth: np.ndarray, delay: int) -> np.ndarray:
    """As in the paper, a segment is wholly found if hit within `delay`, else wholly missed."""
    adjusted = alarms.copy()
    for start, stop, flag in segments(truth):
        if flag == 1:
            adjusted[start:stop] = alarms[start : min(start + delay + 1, stop)].any()
    return adjusted


def alarm_scores(
    alarms: Sequence[np.ndarray], truth: Sequence[np.ndarray], delay: int
) -> dict[str, float]:
    """Over the steps of all series together; all but `plain_f1` are delay-adjusted."""
    adjusted = [adjust_alarms(a, y, delay) for a, y in zip(alarms, truth, strict=True)]
    found, raised, flags = (
        torch.as_tensor(np.concatenate(p)).long() for p in (adjusted, alarms, truth)
    )
    return {
        "f1": float(tm.binary_f1_score(found, flags, ignore_index=UNLABELLED)),
        "precision": float(tm.binary_precision(found, flags, ignore_index=UNLABELLED)),
        "recall": float(tm.binary_recall(found, flags, ignore_index=UNLABELLED)),
        "plain_f1": float(tm.binary_f1_score(raised, flags, ignore_index=UNLABELLED)),
    }


def ranking_scores(scores: np.ndarray, truth: np.ndarray, vus: bool) -> dict[str, float]:
    """Threshold-free scores of one series; none if it lacks normal or anomalous steps."""
    known = (truth != UNLABELLED) & ~np.isnan(scores)
    scores, truth = scores[known], truth[known].astype(np.int64)
    if len(np.unique(truth)) < 2:
        return {}
    # Ranks in [0, 1]: torchmetrics would pass larger values through a sigmoid, which ties them.
    ranks = np.unique(scores, return_inverse=True)[1] / len(scores)
    result = {
        "average_precision": float(
            tm.binary_average_precision(torch.as_tensor(ranks), torch.as_tensor(truth))
        )
    }
    if vus:
        from aeon.benchmarking.metrics.anomaly_detection import range_pr_auc_score

        areas = [range_pr_auc_score(truth, ranks, buffer) for buffer in _VUS_BUFFERS]
        result["vus_pr"] = float(np.mean(areas))
    return result
