"""PLanTS as an aeon classifier and regressor."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from aeon.classification import BaseClassifier
from aeon.regression import BaseRegressor

from plants_lightning.callbacks.probe import Probe
from plants_lightning.callbacks.task_probes import ClassificationProbe, RegressionProbe
from plants_lightning.data import Split
from plants_lightning.tasks.heads import restored_head
from plants_lightning.tasks.supervised.head import AnswerHead
from plants_lightning.training import defaults

from .pretraining import Pretraining, time_first


class _Supervised(Pretraining):
    """What the two estimators share: their parameters, and both stages of a fit."""

    head_: AnswerHead

    def __init__(
        self,
        fine_tune: bool = True,
        max_steps: int | None = None,
        batch_size: int = defaults.BATCH_SIZE,
        model_params: dict[str, Any] | None = None,
        accelerator: str = "auto",
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.fine_tune = fine_tune
        super().__init__(max_steps, batch_size, model_params, accelerator, random_state)

    def _fit_stages(self, X: Any, labels: np.ndarray, probe: Probe, **names: Any) -> None:
        recipe, data = self._pretrain(probe.task, Split(time_first(X), labels), **names)
        replace(recipe, fine_tune=bool(self.fine_tune)).fit_head(self.model_, data, probe)
        self.head_ = restored_head(self.model_, probe.head)


class PLanTSClassifier(_Supervised, BaseClassifier):
    """Pretrains on aeon's (n, channels, time), fine-tunes, and answers as `plants predict` does.

    Probabilities are calibrated. `predict` gives the likeliest class, unless a rare class would
    then seldom be found.

    Parameters
    ----------
    fine_tune : bool
        Whether to fine-tune a copy of the model on the labels.
    max_steps : int, optional
        Steps of pretraining and, if under 200, of fine-tuning. Unset, they follow the data's size.
    batch_size, model_params, accelerator, random_state
        As in `PLanTSTransformer`, with the task's defaults.

    Attributes
    ----------
    model_ : PLanTS
        The pretrained model.
    head_ : AnswerHead
        What answers; its `summary` says from what.

    Raises
    ------
    InputError
        From `fit`, if a setting is out of range or a series is all NaN.

    Examples
    --------
    >>> X = np.array([1, 1.2, 1.4, 5, 6, 7])[:, None, None] * np.sin(np.arange(30))
    >>> y = np.repeat(["calm", "wild"], 3)
    >>> PLanTSClassifier(max_steps=2).fit(X, y).predict(1.1 * X[[4, 0]]).tolist()
    ['wild', 'calm']
    """

    def _fit(self, X: Any, y: np.ndarray) -> Self:
        codes = np.searchsorted(self.classes_, y)
        self._fit_stages(X, codes, ClassificationProbe(), classes=tuple(map(str, self.classes_)))
        return self

    def _predict(self, X: Any) -> np.ndarray:
        return self.classes_[self.head_.predict(self._checked(X))]

    def _predict_proba(self, X: Any) -> np.ndarray:
        return self.head_.values(self._checked(X))


class PLanTSRegressor(_Supervised, BaseRegressor):
    """As `PLanTSClassifier`, with its parameters and attributes, for a number for each series.

    Examples
    --------
    >>> sizes = np.linspace(1, 5, 21)
    >>> X = sizes[:, None, None] * np.sin(np.arange(30))
    >>> PLanTSRegressor(max_steps=2).fit(X, sizes).predict(X[[5, 15]]).round().tolist()
    [2.0, 4.0]
    """

    def _fit(self, X: Any, y: np.ndarray) -> Self:
        targets = np.asarray(y, np.float64)[:, None]
        self._fit_stages(X, targets, RegressionProbe(), target_names=("target",))
        return self

    def _predict(self, X: Any) -> np.ndarray:
        return self.head_.values(self._checked(X))[:, 0]
