"""The score that normal data exceeds at a given rate."""

import numpy as np
from scipy import stats
from scipy.signal import correlate

_LEAST_SPREAD = 0.1  # noiseless data would otherwise raise alarms on rounding errors
_SKEWNESS = 1.0
_UNCORRELATED = 0.05
_FEWEST_INDEPENDENT = 3


def calibrated_threshold(held_out: np.ndarray, rate: float) -> float:
    """The threshold for a false-alarm rate, from (time,) normal scores that no fit has seen.

    Overlapping windows make a thousand scores worth a few dozen, too few to show a rare tail.
    So their quantile is raised to Student's prediction bound where that is higher.
    """
    scores = held_out[~np.isnan(held_out)]
    count = _effective_sample_size(scores)
    spread = max(scores.std(), _LEAST_SPREAD) * np.sqrt(1 + 1 / count)
    # The first term of the Cornish-Fisher expansion: distances have a long upper tail.
    for_skew = _SKEWNESS * max(stats.norm.isf(rate) ** 2 - 1, 0) / 6
    bound = scores.mean() + spread * (stats.t.isf(rate, count - 1) + for_skew)
    return float(max(bound, np.quantile(scores, 1 - rate)))


def _effective_sample_size(scores: np.ndarray) -> float:
    """How many independent values would say as much as these (time,) correlated ones."""
    centred = scores - scores.mean()
    covariances = correlate(centred, centred)[len(scores) - 1 :]
    if covariances[0] <= 0:
        return len(scores)
    correlations = covariances / covariances[0]
    reach = int(np.argmax(correlations < _UNCORRELATED))
    return max(len(scores) / (2 * correlations[:reach].sum() - 1), _FEWEST_INDEPENDENT)
