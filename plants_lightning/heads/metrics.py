"""Scores of predictions, through torchmetrics."""

from collections.abc import Sequence

import numpy as np
import torch
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score
from torchmetrics.functional import classification as tm

from plants_lightning.data import UNLABELLED

from .multilabel import THRESHOLD
from .states import segments

# aeon's own volume takes every buffer; each tenth gives the same to 0.005 in a tenth of the time.
_VUS_BUFFERS = range(5, 100, 10)


def accuracy(predicted: np.ndarray, truth: np.ndarray, classes: int) -> float:
    """The share of (n,) class indices that are right, over the cases whose class is known."""
    predicted_codes = torch.as_tensor(predicted)
    true_codes = torch.as_tensor(truth)
    return float(
        tm.multiclass_accuracy(
            predicted_codes, true_codes, classes, "micro", ignore_index=UNLABELLED
        )
    )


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


def confusion(predicted: np.ndarray, truth: np.ndarray, classes: int) -> np.ndarray:
    """(classes, classes) counts, with a row for each true class and a column for each guess."""
    predicted_codes = torch.as_tensor(predicted)
    true_codes = torch.as_tensor(truth)
    return tm.multiclass_confusion_matrix(
        predicted_codes, true_codes, classes, ignore_index=UNLABELLED
    ).numpy()


def cluster_agreement(clusters: np.ndarray, truth: np.ndarray) -> float:
    """Adjusted Rand index over the labelled steps: 0 by chance, 1 for the same partition."""
    known = truth != UNLABELLED
    return float(adjusted_rand_score(truth[known], clusters[known]))


def mutual_information(clusters: np.ndarray, truth: np.ndarray) -> float:
    """As `cluster_agreement`, but the adjusted mutual information."""
    known = truth != UNLABELLED
    return float(adjusted_mutual_info_score(truth[known], clusters[known]))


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


def adjust_alarms(alarms: np.ndarray, truth: np.ndarray, delay: int) -> np.ndarray:
    """Adjust (time,) alarms as the paper does.

    An anomalous segment is wholly found if an alarm comes within `delay` steps of its start,
    and otherwise wholly missed.
    """
    adjusted = alarms.copy()
    for start, stop, flag in segments(truth):
        if flag == 1:
            adjusted[start:stop] = alarms[start : min(start + delay + 1, stop)].any()
    return adjusted


def alarm_scores(
    alarms: Sequence[np.ndarray], truth: Sequence[np.ndarray], delay: int
) -> dict[str, float]:
    """Delay-adjusted `f1`, `precision` and `recall`; unadjusted `plain_f1` and `false_alarm_rate`.

    Args:
        alarms: A (time,) array for each series. The steps of all series are scored together.
        truth: The flags of the same steps: 1, 0, or -1 where they are not known.
        delay: As in `adjust_alarms`.
    """
    adjusted = [adjust_alarms(a, y, delay) for a, y in zip(alarms, truth, strict=True)]
    found = torch.as_tensor(np.concatenate(adjusted)).long()
    raised = torch.as_tensor(np.concatenate(alarms)).long()
    flags = torch.as_tensor(np.concatenate(truth)).long()
    normal = flags == 0
    return {
        "false_alarm_rate": float(raised[normal].sum() / normal.sum().clamp(min=1)),
        "f1": float(tm.binary_f1_score(found, flags, ignore_index=UNLABELLED)),
        "precision": float(tm.binary_precision(found, flags, ignore_index=UNLABELLED)),
        "recall": float(tm.binary_recall(found, flags, ignore_index=UNLABELLED)),
        "plain_f1": float(tm.binary_f1_score(raised, flags, ignore_index=UNLABELLED)),
    }


def ranking_scores(scores: np.ndarray, truth: np.ndarray, vus: bool) -> dict[str, float]:
    """The `average_precision` of one series' (time,) scores, and with `vus` its `vus_pr`.

    Steps without a score or a flag are left out. The result is empty unless both normal and
    anomalous steps remain.
    """
    known = (truth != UNLABELLED) & ~np.isnan(scores)
    scores, truth = scores[known], truth[known].astype(np.int64)
    if len(np.unique(truth)) < 2:
        return {}
    # Ranks in [0, 1]: torchmetrics would pass larger values through a sigmoid, which ties them.
    ranks = np.unique(scores, return_inverse=True)[1] / len(scores)
    precision = tm.binary_average_precision(torch.as_tensor(ranks), torch.as_tensor(truth))
    result = {"average_precision": float(precision)}
    if vus:
        from aeon.benchmarking.metrics.anomaly_detection import range_pr_auc_score

        areas = [range_pr_auc_score(truth, ranks, buffer) for buffer in _VUS_BUFFERS]
        result["vus_pr"] = float(np.mean(areas))
    return result
