"""VUS-PR as the TSB-AD benchmark computes it (Liu and Paparrizos, NeurIPS 2024).

aeon's range scores weigh the buffers and choose the thresholds otherwise, so they cannot be
compared with that benchmark's published ones.
"""

import numpy as np
from scipy.signal import argrelmax

from plants_lightning.data.steps import marked_spans

_THRESHOLDS = 250
_PERIOD_STEPS = 20_000
_SEARCHED_LAGS = range(3, 401)
_ACCEPTED_PERIODS = range(6, 304)
_USUAL_WINDOW = 125


def widest_buffer(channel: np.ndarray) -> int:
    """The lag of the highest peak in the autocorrelation of (time,), if it is a likely period."""
    from statsmodels.tsa.stattools import acf

    values = channel[~np.isnan(channel)][:_PERIOD_STEPS]
    if not len(values) or np.ptp(values) == 0:
        return _USUAL_WINDOW
    correlations = acf(values, nlags=_SEARCHED_LAGS[-1], fft=True)[_SEARCHED_LAGS[0] :]
    (peaks,) = argrelmax(correlations)
    period = _SEARCHED_LAGS[peaks[correlations[peaks].argmax()]] if len(peaks) else 0
    return period if period in _ACCEPTED_PERIODS else _USUAL_WINDOW


def vus_pr(scores: np.ndarray, truth: np.ndarray, widest: int) -> float:
    """The mean area under the range precision-recall curve, over buffers from 0 to `widest`.

    Args:
        scores: (time,), without NaN.
        truth: (time,) flags of 0 and 1, with at least one anomaly.
        widest: Half of a buffer lies on each side of an anomaly, and gives partial credit.
    """
    order = np.argsort(-scores, kind="stable")
    thresholds = scores[order][np.linspace(0, len(scores) - 1, _THRESHOLDS).astype(int)]
    raised = np.searchsorted(-scores[order], -thresholds, side="right")
    anomalies = marked_spans(truth == 1)
    hits = np.cumsum(truth[order])[raised - 1]
    areas = []
    for buffer in range(widest + 1):
        credit = np.cumsum(_buffered(truth, anomalies, buffer)[order])[raised - 1]
        # Half of the credit that is earned in the buffers adds to what there is to find.
        recall = np.minimum(credit / (truth.sum() + (credit - hits) / 2), 1)
        peaks = [scores[start:stop].max() for start, stop in _widened(anomalies, buffer // 2)]
        recall *= (np.array(peaks)[:, None] >= thresholds).mean(axis=0)
        areas.append(np.diff(recall, prepend=0) @ (credit / raised))
    return float(np.mean(areas))


def _buffered(truth: np.ndarray, anomalies: list[tuple[int, int]], buffer: int) -> np.ndarray:
    """The flags, with credit that fades on both sides of each anomaly."""
    reach = buffer // 2
    fading = np.sqrt(1 - np.arange(1, reach + 1) / max(buffer, 1))
    padded = np.pad(truth.astype(np.float64), reach)
    for start, stop in anomalies:
        padded[start : start + reach] += fading[::-1]
        padded[stop + reach : stop + 2 * reach] += fading
    return np.minimum(padded[reach : reach + len(truth)], 1)


def _widened(anomalies: list[tuple[int, int]], reach: int) -> list[tuple[int, int]]:
    """Each anomaly with its buffers. Those that then overlap count as one."""
    spans: list[tuple[int, int]] = []
    for start, stop in anomalies:
        first = max(start - reach, 0)
        if spans and first < spans[-1][1]:
            first, _ = spans.pop()
        spans.append((first, stop + reach))
    return spans
