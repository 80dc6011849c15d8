"""PLanTS as an aeon and scikit-learn transformer."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
import torch
from aeon.transformations.collection import BaseCollectionTransformer
from lightning import Trainer
from sklearn.utils import check_random_state
from torch.utils.data import DataLoader

from .data import Schema, Split, numbered_channels
from .data.channel_statistics import summarise_channels
from .data.crops import Crops, RandomCrops, collate
from .errors import check_range
from .heads.features import Pooler, SeriesPooling, standardiser
from .module import PLanTS
from .training import defaults


class PLanTSTransformer(BaseCollectionTransformer):
    """Pretrains without labels and maps aeon's (n, channels, time) to (n, features).

    Parameters
    ----------
    pooling : "rich", "max" or "mean"
        Rich features are standardised and suit a ridge classifier; "max" suits the RBF SVM.
    max_steps : int, optional
        Training steps. Unset, they follow the size of the data.
    batch_size : int
        Series in each training step.
    model_params : dict, optional
        Arguments of `PLanTS` that replace the defaults for classification.
    accelerator : str
        Lightning's name for the device to train on.
    random_state : int, RandomState or None
        Decides the first weights, the crops and the masks. PyTorch's own seed is left alone.

    Attributes
    ----------
    model_ : PLanTS
        The trained model.

    Raises
    ------
    InputError
        From `fit`, if a setting is out of range or a series is all NaN.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(6, 2, 30))
    >>> small = {"state_channels": 8, "transition_channels": 4}
    >>> transformer = PLanTSTransformer("max", max_steps=2, model_params=small)
    >>> transformer.fit_transform(X).shape
    (6, 12)
    """

    _tags: ClassVar[dict[str, Any]] = {
        "X_inner_type": ["numpy3D", "np-list"],
        "output_data_type": "Tabular",
        "capability:multivariate": True,
        "capability:unequal_length": True,
        "capability:missing_values": True,
        "algorithm_type": "deeplearning",
    }

    def __init__(
        self,
        pooling: SeriesPooling = "rich",
        max_steps: int | None = None,
        batch_size: int = defaults.BATCH_SIZE,
        model_params: dict[str, Any] | None = None,
        accelerator: str = "auto",
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.pooling = pooling
        self.max_steps = max_steps
        self.batch_size = batch_size
        self.model_params = model_params
        self.accelerator = accelerator
        self.random_state = random_state
        super().__init__()

    def _fit(self, X: Any, y: Any = None) -> "PLanTSTransformer":
        self._fit_transform(X)
        return self

    def _fit_transform(self, X: Any, y: Any = None) -> np.ndarray:
        split = Split(_time_first(X))
        schema = Schema("classification", numbered_channels(split.series[0].shape[1]))
        crop = min(int(split.lengths().max()), defaults.crop_length_for(schema))
        steps = self.max_steps
        if steps is None:
            steps = defaults.training_steps(split.lengths())
        check_range("max_steps", steps, 1)
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        crops = Crops(split, crop)
        sampler = RandomCrops(crops, seed, cover=False)
        with _quietly(), torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            settings = defaults.model_defaults(schema, crop) | (self.model_params or {})
            model = PLanTS(**settings)
            pooler = Pooler(model.averaged, self.pooling)
            model.averaged.scaler.fit(summarise_channels(split.series))
            Trainer(
                accelerator=self.accelerator,
                devices=1,
                precision=defaults.precision_for(self.accelerator),  # type: ignore[arg-type]
                max_steps=steps,
                barebones=True,
            ).fit(model, DataLoader(crops, self.batch_size, sampler=sampler, collate_fn=collate))
        model.trainer = None  # or pickling the transformer would take the training data along
        self.model_ = model
        self._pooler = pooler.fit(split.series)
        features = pooler(split.series)
        scaling: Any = standardiser(features) if self.pooling == "rich" else (0, 1)
        self._mean, self._deviation = scaling
        return (features - self._mean) / self._deviation

    def _transform(self, X: Any, y: Any = None) -> np.ndarray:
        series = _time_first(X)
        self.model_.check_range(series)
        return (self._pooler(series) - self._mean) / self._deviation

    @classmethod
    def _get_test_params(cls, parameter_set: str = "default") -> dict[str, Any]:
        return {"max_steps": 2, "model_params": {"state_channels": 8, "transition_channels": 4}}


def _time_first(collection: Any) -> list[np.ndarray]:
    """aeon's (channels, time) cases as (time, channels), in floats that lose no digits."""
    return [
        np.array(case.T, np.result_type(case.dtype, np.float32), order="C") for case in collection
    ]


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence Lightning, which would otherwise speak in every fit of a grid search."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
