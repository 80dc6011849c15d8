"""Fine-tuning as the command line, `fit` and the estimators all do it."""

import logging
from collections.abc import Callable

import numpy as np
from lightning import Trainer

from plants_lightning.data import UNLABELLED, SplitSource
from plants_lightning.data.split import require
from plants_lightning.module import PLanTS
from plants_lightning.tasks import OneClass, task_named
from plants_lightning.training.defaults import TUNING_LEARNING_RATE, tuning_steps_after

from .module import FineTuner

logger = logging.getLogger(__name__)
_FEW_IN_A_CLASS, _SMALL_SHARE = 10, 1 / 3


def is_worth_fine_tuning(data: SplitSource) -> bool:
    """False for a few labelled series of each class among many without, and then it is logged.

    There it gains little on average, and can lose what the other series taught.
    """
    if not isinstance(task_named(data.schema.task).labels, OneClass):
        return True
    train = require(data, "train", labelled=True)
    labels = np.asarray(train.labels)
    known = labels[labels != UNLABELLED]
    series = len(data.pretraining_split() if hasattr(data, "pretraining_split") else train)
    if len(known) > min(_FEW_IN_A_CLASS * len(np.unique(known)), _SMALL_SHARE * series):
        return True
    logger.info(
        "Only %d of %d series have a label, so the model is not fine-tuned. To do it all the "
        "same, pass --fine_tune true.",
        len(known),
        series,
    )
    return False


def fine_tune(
    model: PLanTS,
    data: SplitSource,
    train: Callable[[FineTuner, int], Trainer],
    learning_rate: float = TUNING_LEARNING_RATE,
    steps: int | None = None,
) -> FineTuner:
    """Train a copy of a pretrained model on labels. `head` of the result then gives the answers.

    Args:
        model: It is moved to the device that trained, where the head is best fitted.
        data: With labels in its training split.
        train: Fits a module for so many steps, and returns the Trainer that did it.
        learning_rate: At its peak.
        steps: Unset, they follow the labels.
    """
    tuner = FineTuner(model, data, learning_rate)
    trainer = train(tuner, steps or usual_steps(model, tuner))
    if trainer.global_step:  # a process that only spawned others leaves their devices alone
        model.to(trainer.strategy.root_device)
    return tuner


def usual_steps(model: PLanTS, tuner: FineTuner) -> int:
    """The steps that suit the labels; fewer after a pretraining that was only a trial."""
    return tuning_steps_after(model.trained_steps, tuner.steps)
