"""From the scores of held-out cases to probabilities, and from those to decisions."""

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import expit, log_softmax, logit
from sklearn.linear_model import LogisticRegression

# What ridge scores of 0 and 1 usually need. It decides only where cases are too few to.
_USUAL_SLOPE = 8.0
_MOST_CONFIDENCE, _CASES_FOR_HALF_CONFIDENCE = 1.2, 4
_WORTH_OF_A_LONE_CASE = 0.25  # it cannot be left out, so nothing shows how well it serves
_IMPOSSIBLE = -30.0
_RARE = 0.5  # of the share that each class would have if all were alike
_ADJUSTMENT_STRENGTHS = (0.25, 0.5, 0.75, 1.0)
_LEAST_GAIN = 0.05
_LEAST_RARE_CASES = 5
_FEW_CASES = 10
_CASES_TO_BORROW_HALF = 3
# In logits for each deviation of the scores.
_SLOPE_OF_FEW_CASES, _BORROWED_SLOPE = 0.5, 0.75
_NO_SPREAD = 1e-9  # what rounding leaves of a constant


def softmax_calibration(
    scores: np.ndarray, codes: np.ndarray, groups: np.ndarray | None = None
) -> tuple[float, np.ndarray]:
    """The slope and (classes,) offset with which `softmax(slope * scores + offset)` is calibrated.

    Args:
        scores: (n, classes), each row from a fit that left its case out. They aim at 0 and 1.
        codes: (n,) class indices.
        groups: (n,) indices of the cases that were left out together, if any were.
    """
    classes = scores.shape[1]
    counts = independent_cases(codes, classes, groups)
    absent = np.where(counts == 0, _IMPOSSIBLE, 0.0)
    usable = counts[codes] > 1  # a fit without a class's only case has never seen that class
    scores, targets = scores[usable], _softened(codes[usable], counts > 0)

    def loss_and_gradient(values: np.ndarray) -> tuple[float, np.ndarray]:
        slope, offset = _USUAL_SLOPE * np.exp(values[0]), values[1:]
        log_probabilities = log_softmax(slope * scores + offset + absent, axis=1)
        errors = np.exp(log_probabilities) - targets
        loss = -(targets * log_probabilities).sum() + np.square(values).sum() / 2
        return loss, np.append(slope * (errors * scores).sum(), errors.sum(axis=0)) + values

    values = np.zeros(1 + classes)
    if usable.any():
        bounds = [(-10.0, 5.0), *[(None, None)] * classes]
        values = minimize(loss_and_gradient, values, jac=True, bounds=bounds).x
    return float(_USUAL_SLOPE * np.exp(values[0])), values[1:] + absent


def independent_cases(codes: np.ndarray, classes: int, groups: np.ndarray | None) -> np.ndarray:
    """(classes,): the cases of each. Those that share a class and a group count as one."""
    if groups is not None:
        codes = np.unique([codes, groups], axis=1)[0]
    return np.bincount(codes, minlength=classes)


def confidence_factor(cases: np.ndarray) -> float:
    """What to multiply calibrated logits by, given the (classes,) `independent_cases`.

    With few the calibration is mostly luck, and it falls towards 0. With many it is above 1, which
    suits only a blend: the mean of two models' logits is flatter than their accuracy warrants.
    """
    count = np.where(cases > 1, cases, _WORTH_OF_A_LONE_CASE * cases).sum()
    return float(_MOST_CONFIDENCE * count / (count + _CASES_FOR_HALF_CONFIDENCE))


def sigmoid_calibration(scores: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (labels,) slope and offset of Platt scaling, from (n, labels) held-out scores.

    A NaN score is left out. A label too rare to calibrate stays near its base rate, with its
    cases in score order.
    """
    columns = zip(scores.T, present.T, strict=True)
    slope, offset = np.array([_platt_scaling(*column) for column in columns]).T
    return slope, offset


def rarity(present: np.ndarray) -> np.ndarray:
    """(n,): a count of each case's (n, labels), in which the rare ones weigh most."""
    return present @ np.maximum(present.sum(axis=0), 1) ** -0.5


def label_set_calibration(scores: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `sigmoid_calibration`, but with more help for the labels that have few cases or none.

    Leaving out one of a label's few cases says little of the fit that has them all, so its own
    score gets at least a modest slope. It also borrows the score of `rarity`, because a series
    with a rare label tends to resemble those with other rare ones.

    Args:
        scores: (n, labels + 1) and held out. The last is the score of `rarity`.
        present: (n, labels) of 0 and 1.

    Returns:
        (labels + 1, labels) slopes and the (labels,) offset: logits are `scores @ slopes + offset`.
    """
    cases, spread = present.sum(axis=0), scores.std(axis=0)
    for_a_deviation = np.divide(1, spread, out=np.zeros_like(spread), where=spread > _NO_SPREAD)
    own, _ = sigmoid_calibration(scores[:, :-1], present)
    has_few = (cases > 0) & (cases < min(_FEW_CASES, len(present)))
    own = np.maximum(own, has_few * _SLOPE_OF_FEW_CASES * for_a_deviation[:-1])
    borrowing = _CASES_TO_BORROW_HALF / (cases + _CASES_TO_BORROW_HALF)
    slopes = np.vstack([np.diag(own), _BORROWED_SLOPE * for_a_deviation[-1] * borrowing])

    rates = cases.clip(0.5, len(present) - 0.5) / len(present)
    logits = (scores @ slopes).T
    return slopes, np.array([_offset_for(*pair) for pair in zip(logits, rates, strict=True)])


def logit_adjustment(logits: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """What to add to each class's logit before the highest is taken; zeros for most data.

    The likeliest class is seldom a rare one, however well its cases are ranked. So a rare class
    is favoured, if that gains clearly more balanced accuracy than it costs plain accuracy.

    Args:
        logits: (n, classes), calibrated and held out.
        codes: (n,) class indices.
    """
    counts = np.bincount(codes, minlength=logits.shape[1])
    is_rare = (counts < _RARE * counts[counts > 0].mean()) & (counts >= _LEAST_RARE_CASES)
    evening_out = np.where(is_rare, np.log(counts.max() / np.maximum(counts, 1)), 0.0)

    def merit(favour: np.ndarray) -> float:
        right = (logits + favour).argmax(axis=1) == codes
        recalls = np.bincount(codes, right, len(counts))[counts > 0] / counts[counts > 0]
        return float(right.mean() + recalls.mean())

    no_adjustment = np.zeros(len(counts))
    best = max((strength * evening_out for strength in _ADJUSTMENT_STRENGTHS), key=merit)
    return best if merit(best) > merit(no_adjustment) + _LEAST_GAIN else no_adjustment


def _offset_for(logits: np.ndarray, rate: float) -> float:
    """What to add to the logits for their probabilities to average `rate`."""
    low, high = logit(rate) - logits.max() - 1, logit(rate) - logits.min() + 1
    return brentq(lambda offset: expit(logits + offset).mean() - rate, low, high)


def _softened(codes: np.ndarray, present: np.ndarray) -> np.ndarray:
    """As Platt's targets, these leave room for one error, so that no slope is infinite."""
    doubt = 1 / (len(codes) + 2)
    return (1 - doubt) * np.eye(len(present))[codes] + doubt * present / present.sum()


def _platt_scaling(scores: np.ndarray, present: np.ndarray) -> tuple[float, float]:
    known = ~np.isnan(scores)
    if len(np.unique(present[known])) == 2 and (spread := scores[known].std()) > 0:
        centre = scores[known].mean()
        standardised = (scores[known] - centre) / spread
        model = LogisticRegression().fit(standardised[:, None], present[known])
        if (slope := model.coef_[0, 0] / spread) > 0:
            return slope, model.intercept_[0] - slope * centre
    base_rate = (present.sum() + 0.5) / (len(present) + 1)
    return 0.01, logit(base_rate)
