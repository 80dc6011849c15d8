"""Fine-tuning as the command line, `fit` and the estimators all do it."""

from collections.abc import Callable

from lightning import Trainer

from plants_lightning.data import SplitSource
from plants_lightning.module import PLanTS
from plants_lightning.training.defaults import TUNING_LEARNING_RATE, tuning_steps_after

from .module import FineTuner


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
