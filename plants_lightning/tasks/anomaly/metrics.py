"""Scores of alarms, and of how the steps are ranked."""

from collections.abc import Sequence

import numpy as np
import torch
from torchmetrics.functional import classification as tm

from plants_lightning.data import UNLABELLED
from plants_lightning.data.steps import marked_spans

# aeon's own volume takes every buffer; each tenth gives the same to 0.005 in a tenth of the time.
_VUS_BUFFERS = range(5, 100, 10)


def adjust_alarms(alarms: np.ndarray, truth: np.ndarray, delay: int) -> np.ndarray:
    """Adjust (time,) alarms as the paper does.

    An anomalous segment is wholly found if an alarm comes within `delay` steps of its start,
    and otherwise wholly missed.
    """
    adjusted = alarms.copy()
    for start, stop in marked_spans(truth == 1):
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
