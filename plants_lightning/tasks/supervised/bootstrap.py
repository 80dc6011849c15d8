"""The scores of many resamples of a test split at once, for their intervals.

A resample only weighs the cases anew. So each score is written here in terms of weighted sums,
which is hundreds of times as fast as a call of the metric for each.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from plants_lightning.data import Split
from plants_lightning.linear.calibrated_ridge import THRESHOLD
from plants_lightning.tasks import LabelKind, LabelSet
from plants_lightning.tasks.intervals import ENOUGH_UNITS, STRETCHES, STRETCHES_NOUN

from .folds import fold_numbers, whole_units
from .head import Answers

_DRAWS, _MOST_WEIGHTS = (200, 1000), 10_000_000
Scores = dict[str, np.ndarray]


@dataclass(frozen=True)
class Resamples:
    """
    Attributes:
        units: (cases,), which of the things that are drawn each labelled case belongs to.
        weights: (draws, units), how often each was drawn.
        noun: What those things are.
    """

    units: np.ndarray
    weights: np.ndarray
    noun: str

    @classmethod
    def of(cls, split: Split, kind: LabelKind) -> Self:
        """Of whole groups if there are enough, else of series, else of stretches of time."""
        if len(whole_units(split, kind)) < ENOUGH_UNITS:
            split = replace(split, groups=None)
        count, noun = len(whole_units(split, kind)), "series" if split.groups is None else "groups"
        if kind.per_step and count < ENOUGH_UNITS:
            count, noun = STRETCHES, STRETCHES_NOUN
        numbers = np.concatenate(fold_numbers(split, kind, count, ENOUGH_UNITS))
        names, units = np.unique(numbers[numbers >= 0], return_inverse=True)
        draws, count = np.clip(_MOST_WEIGHTS // len(names), *_DRAWS), len(names)
        weights = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), draws)
        return cls(units, weights.astype(np.float64), noun)

    def scores(self, answers: Answers, kind: LabelKind) -> Scores:
        """(draws,) of each score, under its usual name; NaN where a resample has none."""
        predicted, values, truth = answers.cases(kind)
        with np.errstate(invalid="ignore", divide="ignore"):
            if kind.is_numeric:
                return self._of_numbers(predicted, values if kind.per_step else None, truth)
            if isinstance(kind, LabelSet):
                return self._of_sets(values, truth == 1)
            return self._of_classes(predicted, truth, len(answers.names))

    def _sums(self, columns: np.ndarray) -> np.ndarray:
        """(draws, any) from (cases, any)."""
        by_unit = np.zeros((self.weights.shape[1], columns.shape[1]))
        np.add.at(by_unit, self.units, columns)
        return np.asarray(self.weights @ by_unit)

    def _of_classes(self, predicted: np.ndarray, truth: np.ndarray, classes: int) -> Scores:
        said, true = (codes[:, None] == np.arange(classes) for codes in (predicted, truth))
        hits, guesses, cases = map(self._sums, (said & true, said, true))
        return {
            "accuracy": hits.sum(axis=1) / cases.sum(axis=1),
            "balanced_accuracy": _mean(hits / cases, cases > 0),
            "macro_f1": _mean(2 * hits / (guesses + cases), cases > 0),
        }

    def _of_sets(self, probabilities: np.ndarray, true: np.ndarray) -> Scores:
        said = probabilities >= THRESHOLD
        hits, guesses, cases = map(self._sums, (said & true, said, true))
        is_right = (said == true).all(axis=1)
        right, wrong = self._sums(np.column_stack([is_right, ~is_right])).T
        aurocs = np.column_stack(list(map(self._auroc, probabilities.T, true.T)))
        return {
            "auroc": _mean(aurocs, ~np.isnan(aurocs)),
            "f1": 2 * hits.sum(axis=1) / (guesses + cases).sum(axis=1),
            "macro_f1": _mean(2 * hits / (guesses + cases), ~np.isnan(aurocs)),
            "accuracy": right / (right + wrong),
        }

    def _auroc(self, scores: np.ndarray, true: np.ndarray) -> np.ndarray:
        """For each case with the label, the weight of those without it that score lower."""
        order = np.flatnonzero(~true)[np.argsort(scores[~true])]
        below = np.pad(self.weights[:, self.units[order]].cumsum(axis=1), ((0, 0), (1, 0)))
        left, right = (np.searchsorted(scores[order], scores[true], s) for s in ("left", "right"))
        own = self.weights[:, self.units[true]]
        won = (own * (below[:, left] + below[:, right]) / 2).sum(axis=1)
        return np.asarray(won / (own.sum(axis=1) * below[:, -1]))

    def _of_numbers(
        self, predicted: np.ndarray, bounds: np.ndarray | None, truth: np.ndarray
    ) -> Scores:
        truth = truth[:, : predicted.shape[1]]
        counts = self._sums(~np.isnan(truth))
        centred = truth - np.nansum(truth, axis=0) / (~np.isnan(truth)).sum(axis=0)
        terms = (np.square(predicted - truth), np.abs(predicted - truth), centred, centred**2)
        squared, absolute, first, second = (self._sums(np.nan_to_num(x)) / counts for x in terms)
        variance = second - first**2
        scores = {
            "rmse": _mean(np.sqrt(squared), counts > 0),
            "mae": _mean(absolute, counts > 0),
            "r2": _mean(1 - squared / variance, variance > 1e-9 * second),
        }
        if bounds is not None:
            within = self._sums((bounds[:, 0] <= truth) & (truth <= bounds[:, 1]))
            scores["coverage"] = within.sum(axis=1) / counts.sum(axis=1)
        return scores


def _mean(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    return np.asarray(np.where(counted, values, 0).sum(axis=1) / counted.sum(axis=1))
