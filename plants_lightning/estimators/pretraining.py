"""What the estimators share: aeon's layout, and pretraining that leaves no trace."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from lightning import LightningModule, Trainer
from sklearn.utils import check_random_state
from torch.utils.data import DataLoader

from plants_lightning.data import Schema, Series, Split, numbered_channels
from plants_lightning.data.channel_statistics import summarise_channels
from plants_lightning.data.crops import Crops, RandomCrops, collate
from plants_lightning.errors import check_range
from plants_lightning.module import PLanTS
from plants_lightning.training import defaults

TAGS = {
    "X_inner_type": ["numpy3D", "np-list"],
    "capability:multivariate": True,
    "capability:unequal_length": True,
    "capability:missing_values": True,
    "algorithm_type": "deeplearning",
}
"""The tags by which aeon knows what data our estimators take."""


def pretrain(
    series: Series,
    task: str,
    max_steps: int | None,
    batch_size: int,
    model_params: Mapping[str, Any] | None,
    accelerator: str,
    seed: int,
) -> PLanTS:
    """Train a new model without labels. It prints nothing and writes no file.

    Args:
        series: Raw (time, channels) arrays.
        task: The task whose defaults apply.
        max_steps: Training steps. With None they follow the size of the data.
        batch_size: Series in each step.
        model_params: Arguments of `PLanTS` that replace the task's defaults.
        accelerator: Lightning's name for the device to train on.
        seed: Decides the first weights, the crops and the masks. PyTorch's own is left alone.

    Raises:
        InputError: If a setting is out of range.
    """
    split = Split(series)
    schema = Schema(task, numbered_channels(series[0].shape[1]))
    crop = min(int(split.lengths().max()), defaults.crop_length_for(schema))
    if max_steps is None:
        max_steps = defaults.training_steps(split.lengths())
    check_range("max_steps", max_steps, 1)
    crops = Crops(split, crop)
    sampler = RandomCrops(crops, seed, cover=False)
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        model = PLanTS(**defaults.model_defaults(schema, crop) | dict(model_params or {}))
        model.averaged.scaler.fit(summarise_channels(series))
        loader = DataLoader(crops, batch_size, sampler=sampler, collate_fn=collate)
        quiet_fit(model, loader, max_steps, accelerator, batch_size * crop)
    return model


def quiet_fit(
    module: LightningModule,
    loader: DataLoader | None,
    steps: int,
    accelerator: str,
    batch_steps: float = np.inf,
) -> None:
    """Train on one device. It prints nothing, writes no file and leaves PyTorch's seed alone.

    `batch_steps`, the timesteps in a batch, decide the precision.
    """
    with _quietly(), torch.random.fork_rng(devices=[]):
        Trainer(
            accelerator=accelerator,
            devices=1,
            precision=defaults.precision_for(accelerator, batch_steps),  # type: ignore[arg-type]
            max_steps=steps,
            barebones=True,
        ).fit(module, loader)
    module.trainer = None  # or pickling the estimator would take the training data along


def draw_seed(random_state: int | np.random.RandomState | None) -> int:
    """A seed for `pretrain`, from scikit-learn's `random_state`."""
    return int(check_random_state(random_state).randint(2**31 - 1))


def time_first(collection: Any) -> list[np.ndarray]:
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
