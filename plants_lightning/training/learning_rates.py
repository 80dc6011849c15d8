"""The warm-up and cosine decay of the learning rate."""

import logging
import math
from typing import Any

from lightning import Trainer
from lightning.pytorch.callbacks import GradientAccumulationScheduler
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler

from plants_lightning.lightning_internals import batches_done_in_epoch

logger = logging.getLogger(__name__)
_WARMUP_PERCENT = 5
_FLOOR = 0.02
_WARMUP_STEPS_WITHOUT_END = 100
_PEAK = "peak_lr"  # in a parameter group, beside the rate of the moment


def warmup_cosine(step: int, total: int) -> float:
    """The share of the peak learning rate for step `step`, counted from 0, of `total` steps.

    It rises linearly to 1 over the first 5% of the steps, and falls along half a cosine to 0.02
    at the last, where it stays.

    Example:
        >>> from plants_lightning.training.learning_rates import warmup_cosine
        >>> [warmup_cosine(step, 100) for step in (0, 4, 99)]
        [0.2, 1.0, 0.02]
    """
    warmup = max(1, math.ceil(total * _WARMUP_PERCENT / 100))
    if step < warmup:
        return (step + 1) / warmup
    progress = min(1, (step + 1 - warmup) / max(1, total - warmup))
    return _FLOOR + (1 - _FLOOR) * (1 + math.cos(math.pi * progress)) / 2


def with_schedule(optimiser: Optimizer) -> dict[str, Any]:
    """For `configure_optimizers`. The rate follows `warmup_cosine` from `start_schedule` on."""
    scheduler = {"scheduler": _Schedule(optimiser), "interval": "step"}
    return {"optimizer": optimiser, "lr_scheduler": scheduler}


def start_schedule(trainer: Trainer) -> None:
    """Lay the Trainer's schedule, if it has ours, over the steps of the fit that is starting.

    Call it in `on_train_start`. Only by then have the finders set the rate and the batch size,
    and a checkpoint the step.
    """
    for config in trainer.lr_scheduler_configs:
        if isinstance(config.scheduler, _Schedule):
            total = _total_steps(trainer)
            if total is None and trainer.is_global_zero:
                logger.warning(
                    "The number of steps in this fit is unknown, so the learning rate warms up "
                    "for %d steps and does not decay. For a decay, set --trainer.max_steps.",
                    _WARMUP_STEPS_WITHOUT_END,
                )
            config.scheduler.start(trainer.global_step, total)


def return_to_peak(group: dict[str, Any]) -> None:
    """Take the schedule out of a saved parameter group, for the next fit to apply its own."""
    if _PEAK in group:
        group["lr"] = group.pop(_PEAK)


class _Schedule(LRScheduler):
    """Saves nothing: the rate follows from the Trainer's step and limits alone."""

    def __init__(self, optimizer: Optimizer) -> None:
        # The base class would fix the peak now, before a finder or a resumed fit has set it.
        self.optimizer = optimizer
        self._step = 0
        self._total: int | None = None

    def start(self, step: int, total: int | None) -> None:
        self._step, self._total = step, total
        self._set_rates()

    def step(self, epoch: int | None = None) -> None:
        self._step += 1
        self._set_rates()

    def get_last_lr(self) -> list[Any]:
        return [group["lr"] for group in self.optimizer.param_groups]

    def state_dict(self) -> dict[str, Any]:
        return {}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        pass

    def _set_rates(self) -> None:
        if self._total is None:
            share = min(1, (self._step + 1) / _WARMUP_STEPS_WITHOUT_END)
        else:
            share = warmup_cosine(self._step, self._total)
        for group in self.optimizer.param_groups:
            group["lr"] = share * group.setdefault(_PEAK, group["lr"])


def _total_steps(trainer: Trainer) -> int | None:
    """The step at which the fit will end; None if only time or a stream's end will stop it.

    `estimated_stepping_batches` takes every epoch to be like the next, which is untrue after
    resuming with other batches and with a `GradientAccumulationScheduler`.
    """
    limits = [trainer.max_steps] if trainer.max_steps >= 0 else []
    epochs, batches = trainer.max_epochs, trainer.num_training_batches
    if epochs is not None and epochs >= 0 and math.isfinite(batches):
        first = trainer.current_epoch
        steps = trainer.global_step
        steps -= batches_done_in_epoch(trainer) // _batches_in_a_step(trainer, first)
        for epoch in range(first, epochs):
            steps += math.ceil(batches / _batches_in_a_step(trainer, epoch))
        limits.append(steps)
    return min(limits, default=None)


def _batches_in_a_step(trainer: Trainer, epoch: int) -> int:
    for callback in trainer.callbacks:  # type: ignore[attr-defined]
        if isinstance(callback, GradientAccumulationScheduler):
            return callback.get_accumulate_grad_batches(epoch)
    return trainer.accumulate_grad_batches
