"""PLanTS as an aeon classifier and regressor."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from aeon.classification import BaseClassifier
from aeon.regression import BaseRegressor

from plants_lightning.data import Schema, Split, SplitName, numbered_channels
from plants_lightning.module import PLanTS
from plants_lightning.tasks.heads import answer_head
from plants_lightning.tasks.supervised.head import AnswerHead
from plants_lightning.training import defaults
from plants_lightning.tuning.module import FineTuner

from .pretraining import TAGS, draw_seed, pretrain, quiet_fit, time_first


@dataclass(frozen=True)
class _TrainingData:
    schema: Schema
    train: Split
    batch_size: int

    def split(self, name: SplitName) -> Split | None:
        return self.train if name == "train" else None


class _Supervised:
    """What the two estimators share: their parameters, and both stages of a fit."""

    _tags: ClassVar[dict[str, Any]] = TAGS
    model_: PLanTS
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
        self.max_steps = max_steps
        self.batch_size = batch_size
        self.model_params = model_params
        self.accelerator = accelerator
        self.random_state = random_state
        super().__init__()

    def _fit_stages(self, X: Any, labels: np.ndarray, task: str, **names: tuple[str, ...]) -> None:
        series = time_first(X)
        schema = Schema(task, numbered_channels(series[0].shape[1]), named=False, **names)  # type: ignore[arg-type]
        train = Split(series, labels)
        settings = (self.max_steps, self.batch_size, self.model_params, self.accelerator)
        self.model_ = model = pretrain(series, task, *settings, draw_seed(self.random_state))
        if not self.fine_tune:
            self.head_ = answer_head(model.averaged, schema).fit(train)
            return
        tuner = FineTuner(model, _TrainingData(schema, train, self.batch_size))
        steps = defaults.tuning_steps_after(model.trained_steps, tuner.steps)
        batch_steps = self.batch_size * tuner.network.span
        quiet_fit(tuner, None, steps, self.accelerator, batch_steps)
        self.head_ = tuner.head(model)

    def _answer(self, X: Any) -> tuple[np.ndarray, np.ndarray]:
        series = time_first(X)
        self.model_.check_range(series)
        return self.head_.answer(series)

    @classmethod
    def _get_test_params(cls, parameter_set: str = "default") -> dict[str, Any]:
        return {"max_steps": 2, "model_params": {"state_channels": 8, "transition_channels": 4}}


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
    batch_size : int
        Series in each training step.
    model_params : dict, optional
        Arguments of `PLanTS` that replace the task's defaults.
    accelerator : str
        Lightning's name for the device to train on.
    random_state : int, RandomState or None
        Decides the first weights, the crops and the masks. PyTorch's own seed is left alone.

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
        self._fit_stages(X, codes, "classification", classes=tuple(map(str, self.classes_)))
        return self

    def _predict(self, X: Any) -> np.ndarray:
        return self.classes_[self._answer(X)[0]]

    def _predict_proba(self, X: Any) -> np.ndarray:
        return self._answer(X)[1]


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
        self._fit_stages(X, targets, "regression", target_names=("target",))
        return self

    def _predict(self, X: Any) -> np.ndarray:
        return self._answer(X)[1][:, 0]
