"""Calibrated ridge regressions from pooled features, one for each kind of a series' labels."""

from abc import ABC, abstractmethod
from copy import copy
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import expit, log_expit, log_softmax, softmax

from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError
from plants_lightning.storage.saved import Saved

from .platt_scaling import (
    confidence_factor,
    independent_cases,
    label_set_calibration,
    logit_adjustment,
    rarity,
    softmax_calibration,
)
from .ridge import RidgeFit, leave_one_out_ridge, standardiser
from .selection import blend

# In deviations. A feature that hardly varied in training would otherwise outweigh all others.
Z_SCORE_CLIP = 8
# Relative to the number of features, so that one grid suits every readout.
CLASS_STRENGTHS = np.logspace(-3, 1, 9)
THRESHOLD = 0.3
LABEL_SET_STRENGTHS = np.logspace(-2, 1.5, 8)


class CalibratedRidge(Saved, ABC):
    """Turns (n, size) features into (n, outputs) scores: logits, or the targets themselves.

    Args:
        outputs: The number of classes, labels or targets.
        mapper: `shared_map` shares a large fit among ranks.

    Attributes:
        held_out: The scores of the training cases, each from a fit that left it out.
    """

    saved: ClassVar[tuple[str, ...]] = ("mean", "deviation", "weights", "bias")

    def __init__(self, outputs: int, mapper: Mapper = map) -> None:
        self.outputs, self.mapper = outputs, mapper

    def fit(self, features: np.ndarray, labels: np.ndarray, groups: Any = None) -> Self:
        """Choose the ridge's strength and the calibration by leaving out each case in turn.

        Cases that share one of the (n,) `groups` are left out together. Otherwise recognising a
        subject would pass for recognising its label.

        Raises:
            InputError: If the labels are too few or too alike to learn from.
        """
        self.check(labels)
        is_grouped = groups is not None and len(set(groups)) > 1
        self._groups = np.unique(groups if is_grouped else range(len(labels)), return_inverse=True)[
            1
        ]
        ridges = self._fit_ridges(features, labels, None)
        self._strengths = [ridge.strength for ridge in ridges]
        held_out = np.concatenate([ridge.held_out for ridge in ridges], axis=1)
        self._slopes, self._offset = self._calibration(held_out, labels)
        self._take(ridges)
        return self

    def refitted(self, features: np.ndarray, labels: np.ndarray) -> Self:
        """A copy fitted on other features of the same cases, with this strength and calibration.

        It is for features that have themselves learned from the labels. Leaving a case out of the
        ridge then flatters its score, and so must decide nothing.
        """
        other = copy(self)
        other._take(other._fit_ridges(features, labels, self._strengths))
        return other

    @property
    def is_calibrated(self) -> bool:
        """False if the labels were too few to show how sure its values may be."""
        return True

    def scores(self, features: np.ndarray) -> np.ndarray:
        """The (n, outputs) scores of (n, size) features."""
        return self._standardised(features) @ self.weights + self.bias

    def blended(self, scores: np.ndarray, network: np.ndarray, share: float) -> np.ndarray:
        """These scores averaged with a network's, which has up to `share` of the weight."""
        return blend(scores, network, share)

    def calibrate_for_blend(self) -> None:
        """From now on, `values` is given what `blended` gives."""

    def decide(self, values: np.ndarray) -> np.ndarray:
        """The predictions, in the form of the labels, from what `values` gave."""
        return values

    @abstractmethod
    def values(self, scores: np.ndarray) -> np.ndarray:
        """The (n, outputs) probabilities or targets that scores stand for."""

    @abstractmethod
    def losses(self, scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """(n,): how far each case's scores are from its labels."""

    @abstractmethod
    def check(self, labels: np.ndarray) -> None:
        """Raise an `InputError` unless there is something to learn from these known labels."""

    @abstractmethod
    def _ridges(
        self, x: np.ndarray, labels: np.ndarray, strengths: list[float] | None
    ) -> list[RidgeFit]:
        """Fits whose targets, side by side, give the outputs; each at its strength, if given."""

    @abstractmethod
    def _calibration(
        self, held_out: np.ndarray, labels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The (ridge targets, outputs) slopes and the offset from the ridges' fits to scores."""

    def _fit_ridges(
        self, features: np.ndarray, labels: np.ndarray, strengths: list[float] | None
    ) -> list[RidgeFit]:
        self.mean, self.deviation = standardiser(features)
        return self._ridges(self._standardised(features), labels, strengths)

    def _take(self, ridges: list[RidgeFit]) -> None:
        weights = np.concatenate([ridge.weights for ridge in ridges], axis=1)
        bias = np.concatenate([ridge.bias for ridge in ridges])
        held_out = np.concatenate([ridge.held_out for ridge in ridges], axis=1)
        self.weights = (weights @ self._slopes).astype(np.float32)
        self.bias = bias @ self._slopes + self._offset
        self.held_out = held_out @ self._slopes + self._offset

    def _standardised(self, features: np.ndarray) -> np.ndarray:
        standardised = features - self.mean
        standardised /= self.deviation  # in place, as there may be a gigabyte of them
        return standardised.clip(-Z_SCORE_CLIP, Z_SCORE_CLIP, out=standardised)


class ClassRidge(CalibratedRidge):
    """For (n,) class indices.

    Attributes:
        favour: (classes,), added to the logits to decide; see `logit_adjustment`.
        confidence: Multiplies the logits, and changes no decision; see `confidence_factor`.
        skill: From 0 if the held-out scores tell nothing of the classes, to 1.
    """

    saved = (*CalibratedRidge.saved, "favour")
    saved_if_present = ("confidence", "skill")
    confidence, skill = 1.0, 1.0
    _SLOPE_OF_FULL_SKILL = 4
    _LEAST_CALIBRATED_CONFIDENCE = 0.85  # that of ten cases

    def fit(self, features: np.ndarray, labels: np.ndarray, groups: Any = None) -> Self:
        super().fit(features, labels, groups)
        self.favour = logit_adjustment(self.held_out, labels)
        self._factor = confidence_factor(independent_cases(labels, self.outputs, self._groups))
        self.confidence = min(self._factor, 1.0)
        self.skill = min(float(self._slopes[0, 0]) / self._SLOPE_OF_FULL_SKILL, 1.0)
        return self

    @property
    def is_calibrated(self) -> bool:
        return self.confidence >= self._LEAST_CALIBRATED_CONFIDENCE

    def calibrate_for_blend(self) -> None:
        self.confidence = self._factor

    def blended(self, scores: np.ndarray, network: np.ndarray, share: float) -> np.ndarray:
        # A network is sure of itself even where it has only learned its cases by heart.
        return blend(scores, network, share * self.skill)

    def values(self, scores: np.ndarray) -> np.ndarray:
        return softmax(self.confidence * scores, axis=1)

    def decide(self, values: np.ndarray) -> np.ndarray:
        return (values * np.exp(self.confidence * getattr(self, "favour", 0))).argmax(axis=1)

    def losses(self, scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
        return -log_softmax(scores, axis=1)[np.arange(len(labels)), labels]

    def check(self, labels: np.ndarray) -> None:
        if len(np.unique(labels)) < 2:
            raise InputError("Classification needs one label a series, and at least two classes.")

    def _ridges(
        self, x: np.ndarray, labels: np.ndarray, strengths: list[float] | None
    ) -> list[RidgeFit]:
        tried = np.array(strengths or CLASS_STRENGTHS)
        return [
            leave_one_out_ridge(x, np.eye(self.outputs)[labels], tried, self.mapper, self._groups)
        ]

    def _calibration(
        self, held_out: np.ndarray, labels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        slope, offset = softmax_calibration(held_out, labels, self._groups)
        return slope * np.eye(self.outputs), offset


class LabelSetRidge(CalibratedRidge):
    """For (n, labels) of 0 and 1.

    Attributes:
        cases: (labels,), how many training series have each.
    """

    saved = (*CalibratedRidge.saved, "cases")
    _CASES_FOR_HALF_SHARE = 3

    def fit(self, features: np.ndarray, labels: np.ndarray, groups: Any = None) -> Self:
        self.cases = labels.sum(axis=0)
        return super().fit(features, labels, groups)

    def blended(self, scores: np.ndarray, network: np.ndarray, share: float) -> np.ndarray:
        # A ridge learns more than a network from a label's few cases, and neither from none.
        shares = share * self.cases / (self.cases + self._CASES_FOR_HALF_SHARE)
        return blend(scores, network, shares)

    def values(self, scores: np.ndarray) -> np.ndarray:
        return expit(scores)

    def decide(self, values: np.ndarray) -> np.ndarray:
        return values >= THRESHOLD

    def losses(self, scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
        return -log_expit(np.where(labels == 1, scores, -scores)).mean(axis=1)

    def check(self, labels: np.ndarray) -> None:
        if len(labels) < 2:
            raise InputError("Label sets are needed for at least two series.")

    def _ridges(
        self, x: np.ndarray, labels: np.ndarray, strengths: list[float] | None
    ) -> list[RidgeFit]:
        tried = np.array(strengths or LABEL_SET_STRENGTHS)
        targets = np.column_stack([labels, rarity(labels)])
        return [leave_one_out_ridge(x, targets, tried, self.mapper, self._groups)]

    def _calibration(
        self, held_out: np.ndarray, labels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return label_set_calibration(held_out, labels)


class TargetRidge(CalibratedRidge):
    """For (n, targets) numbers, with NaN for unknown ones. Each target has its own strength."""

    _STRENGTHS = np.logspace(-3, 2, 11)

    def values(self, scores: np.ndarray) -> np.ndarray:
        return scores

    def losses(self, scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
        return np.nansum(np.square((scores - labels) / self._spread), axis=1)

    def check(self, labels: np.ndarray) -> None:
        if (~np.isnan(labels)).sum(axis=0).min() < 2:
            raise InputError("Regression needs each target's value for at least two series.")

    def _ridges(
        self, x: np.ndarray, labels: np.ndarray, strengths: list[float] | None
    ) -> list[RidgeFit]:
        spread = np.nanstd(labels, axis=0)
        self._spread = np.where(spread > 0, spread, 1.0)
        fits = []
        for column, values in enumerate(labels.T):
            known = ~np.isnan(values)
            tried = self._STRENGTHS if strengths is None else np.array([strengths[column]])
            groups = self._groups[known]
            fit = leave_one_out_ridge(x[known], values[known, None], tried, self.mapper, groups)
            held_out = x @ fit.weights + fit.bias  # the fit never saw a case without this target
            held_out[known] = fit.held_out
            fits.append(RidgeFit(fit.weights, fit.bias, held_out, fit.strength))
        return fits

    def _calibration(
        self, held_out: np.ndarray, labels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return np.eye(self.outputs), np.zeros(self.outputs)
