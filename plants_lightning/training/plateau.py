"""Stepping a `ReduceLROnPlateau` once for each new value of its metric."""

import sys
from typing import Any

from lightning import Callback, LightningModule, Trainer
from torch.optim.lr_scheduler import ReduceLROnPlateau

from plants_lightning.errors import InputError


def needs_validation(monitor: str) -> bool:
    """Whether a metric is logged by validation, and not in training."""
    return monitor.startswith("val/")


def plateau_config(scheduler: ReduceLROnPlateau) -> dict[str, Any]:
    """For `configure_optimizers`: Lightning saves the scheduler, and `PlateauSteps` steps it."""
    if not (monitor := getattr(scheduler, "monitor", None)):
        raise InputError(
            "This scheduler has no metric to watch. Use --lr_scheduler "
            "lightning.pytorch.cli.ReduceLROnPlateau, with --lr_scheduler.monitor."
        )
    return {"scheduler": scheduler, "monitor": monitor, "frequency": sys.maxsize}


class PlateauSteps(Callback):
    """Steps the scheduler after each validation or, for a training metric, after each epoch.

    Lightning would step it at every epoch's end, so that a score counted once for each epoch
    until the next validation. It would also give each rank its own training loss, and so its own
    learning rate, and step only after the epoch's checkpoint was saved.
    """

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        for monitor in _schedulers(trainer):
            if needs_validation(monitor) and not trainer.enable_validation:
                raise InputError(f"--lr_scheduler.monitor is {monitor}, but validation is off.")

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.state.fn == "fit" and not trainer.sanity_checking:
            _step(trainer, validated=True)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.is_last_batch:  # else the fit has stopped within the epoch
            _step(trainer, validated=False)


def _schedulers(trainer: Trainer) -> dict[str, Any]:
    """By the metric that each watches."""
    return {c.monitor: c.scheduler for c in trainer.lr_scheduler_configs if c.monitor}


def _step(trainer: Trainer, validated: bool) -> None:
    for monitor, scheduler in _schedulers(trainer).items():
        if needs_validation(monitor) != validated:
            continue
        if monitor not in trainer.callback_metrics:
            raise InputError(
                f"--lr_scheduler.monitor is {monitor}, which this fit does not log. It logs "
                f"{', '.join(sorted(trainer.callback_metrics))}."
            )
        scheduler.step(trainer.strategy.broadcast(float(trainer.callback_metrics[monitor])))
