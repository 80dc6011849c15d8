"""Trainer settings that follow from the data, where the user has left them open."""

import re
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from plants_lightning.data import UNLABELLED
from plants_lightning.errors import InputError
from plants_lightning.tasks import task_named
from plants_lightning.training.defaults import (
    LEAST_PRETRAINING_STEPS,
    precision_for,
    training_steps,
)

_VALIDATIONS = 2
_STEPS_ASSUMED_IF_TIMED = 1000


def schedule_for(
    data: Any, given: Mapping[str, Any], each_epoch: bool = False, tunes: bool = False
) -> dict[str, Any]:
    """The `trainer_settings` for one of our datamodules. With `tunes`, fine-tuning may follow."""
    train, schema = data.require("train"), data.schema
    lengths, defaults = train.lengths(), task_named(schema.task).defaults(schema.recording)
    unlabelled_steps = int(data.pretraining_split().lengths().sum() - lengths.sum())
    least = LEAST_PRETRAINING_STEPS
    if tunes and defaults.least_steps_with_labels and train.labels is not None:
        all_labelled = not unlabelled_steps and UNLABELLED not in train.labels
        least = defaults.least_steps_with_labels if all_labelled else least
    steps = training_steps(lengths, unlabelled_steps, defaults.epochs, least)
    batch_steps = data.batch_size * data.crop_steps
    return trainer_settings(given, lengths, data.epoch_batches, each_epoch, 0, batch_steps, steps)


def trainer_settings(
    given: Mapping[str, Any],
    lengths: np.ndarray,
    epoch_batches: int,
    each_epoch: bool = False,
    unlabelled_steps: int = 0,
    batch_steps: float = np.inf,
    usual_steps: int | None = None,
) -> dict[str, Any]:
    """The precision, the number of steps and when to validate, by the Trainer's names.

    Args:
        given: The Trainer's arguments as the user set them.
        lengths: Of the training series.
        epoch_batches: In an epoch on one device.
        each_epoch: Whether to validate after every epoch, unless the user says when.
        unlabelled_steps: The timesteps in any further series that pretraining is given.
        batch_steps: The timesteps in a batch on one device.
        usual_steps: Those of a fit that the user has set no end to. Unset, `training_steps`.

    Raises:
        InputError: If the user's validation interval can never be reached.
    """
    settings: dict[str, Any] = {}
    if given["precision"] is None:
        settings["precision"] = _precision(given, batch_steps)
    steps, epochs = given["max_steps"], given["max_epochs"]
    if steps == -1 and epochs is None and given["max_time"] is None:
        steps = settings["max_steps"] = usual_steps or training_steps(lengths, unlabelled_steps)
    interval = given["val_check_interval"]
    by_epoch = given["check_val_every_n_epoch"] is not None
    if by_epoch and isinstance(interval, int) and interval > epoch_batches:
        raise InputError(
            f"--trainer.val_check_interval is {interval}, but an epoch has {epoch_batches} "
            "batches. Drop --trainer.check_val_every_n_epoch to count across epochs."
        )
    if by_epoch or isinstance(interval, int):
        return settings
    # An epoch may be two batches or thousands, so probes run twice in a fit of either kind.
    if interval is not None or each_epoch:
        settings["check_val_every_n_epoch"] = 1
    elif _ends_by_epochs(steps, epochs, epoch_batches):
        settings["check_val_every_n_epoch"] = max(1, epochs // _VALIDATIONS)
    else:
        planned = steps if steps > 0 else _STEPS_ASSUMED_IF_TIMED
        settings["val_check_interval"] = max(1, planned // _VALIDATIONS)
    return settings


def _precision(given: Mapping[str, Any], batch_steps: float) -> str:
    """Asking a GPU what it computes in starts CUDA, after which forked ranks could not use it."""
    strategy = str(given.get("strategy", "auto"))
    in_notebook = strategy == "auto" and "ipykernel" in sys.modules and given.get("devices", 1) != 1
    forks = in_notebook or re.search(r"fork(?!server)|notebook", strategy)
    if forks and given["accelerator"] != "cpu" and torch.cuda.is_available():
        return "32-true"
    return precision_for(given["accelerator"], batch_steps)


def _ends_by_epochs(steps: int, epochs: int | None, epoch_batches: int) -> bool:
    """Lightning spells "no limit" as -1, and for epochs also as None."""
    if epochs is None or epochs <= 0:
        return False
    return steps < 0 or steps >= epochs * epoch_batches
