"""All that depends on parts of Lightning which are not its public interface.

Each piece says why no public hook does its job, and `tests/test_lightning_internals.py` fails
when Lightning changes what it relies on.
"""

import warnings
from collections.abc import Mapping
from typing import Any

import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.utilities import rank_zero_only


def attached_trainer(module: LightningModule) -> Trainer | None:
    """The module's Trainer, or None. The public `trainer` raises without one.

    Catching that is not enough: under Fabric, it gives a stand-in that is no Trainer.
    """
    return module._trainer


def predict_step_is_replaced(trainer: Trainer | None) -> bool:
    """Whether a callback makes the predictions itself, so that no batch is looked at."""
    callbacks = getattr(trainer, "callbacks", ())
    return any(getattr(callback, "replaces_predict_step", False) for callback in callbacks)


def log_step(module: LightningModule, values: dict[str, Any], batch_size: int) -> None:
    """Log a training step's tensors and numbers without waiting for the device.

    The first goes to the progress bar at the steps that loggers write, as `prog_bar=True` would
    read it at every step. A Trainer that `logs_sparingly` is given nothing at the other steps.
    """
    trainer = attached_trainer(module)
    if trainer is None or trainer.barebones:
        return
    is_due = trainer._logger_connector.should_update_logs or trainer.global_step == 0
    is_watched = any(config.monitor for config in trainer.lr_scheduler_configs)
    if is_due or is_watched or not getattr(trainer, "logs_sparingly", False):
        for name, value in values.items():
            if not torch.is_tensor(value):
                value = torch.full((), float(value), device=module.device)
            module.log(name, value, batch_size=batch_size)
    if is_due:
        name, value = next(iter(values.items()))
        trainer.progress_bar_metrics[name] = value.item()


def given_data(trainer: Trainer) -> dict[str, Any]:
    """For each split, the current run's datamodule or loaders, or else its LightningModule.

    `trainer.datamodule` may be that of an earlier run. The Trainer's loaders appear only after
    `setup`, and with the samplers that Lightning puts in.
    """
    loops = trainer.fit_loop, trainer.validate_loop, trainer.test_loop, trainer.predict_loop
    sources = [loop._data_source.instance for loop in loops]
    return dict(zip(("train", "val", "test", "predict"), sources, strict=True))


def is_rank_zero() -> bool:
    """Known from the launcher's environment; `Trainer.is_global_zero` comes too late.

    The command line must claim a run folder before it can make the Trainer.
    """
    return getattr(rank_zero_only, "rank", 0) == 0


def keep_input_precision(trainer: Trainer) -> None:
    """Stop the precision plugin from casting batches, until `restore_input_precision`.

    With bf16-true it would round raw values to three digits before the scaler saw them, and it
    does so before any hook of the module is given the batch.
    """
    trainer.precision_plugin.convert_input = _unchanged  # type: ignore[method-assign]


def restore_input_precision(trainer: Trainer) -> None:
    """Undo `keep_input_precision`, as the Trainer may go on to another module."""
    vars(trainer.precision_plugin).pop("convert_input", None)


def _unchanged(data: Any) -> Any:
    return data


def ignore_transfer_hook_warning() -> None:
    """Lightning warns every user of a datamodule that it takes the module's hook, as it should."""
    warnings.filterwarnings("ignore", ".*`transfer_batch_to_device` in `LightningModule` but")


def batches_done_in_epoch(trainer: Trainer) -> int:
    """In `on_train_start`, the batches of the current epoch that a resumed fit has behind it.

    Hooks are told a batch's index only once that batch is about to train.
    """
    loop: Any = trainer.fit_loop.epoch_loop
    return loop.batch_progress.current.processed if loop.restarting else 0


def close_finished_epoch(checkpoint: Mapping[str, Any]) -> None:
    """In a checkpoint's loop counters, mark an epoch whose last batch is done as complete.

    When training by steps, Lightning would otherwise resume inside that epoch, and skip most
    or all of the next one's batches. No hook can move the counters.
    """
    loop = checkpoint.get("loops", {}).get("fit_loop")
    if not loop:
        return
    batches = loop["epoch_loop.batch_progress"]
    if batches["is_last_batch"] and batches["current"]["ready"] == batches["current"]["completed"]:
        batches.update(is_last_batch=False, current=dict.fromkeys(batches["current"], 0))
        for epochs in loop["epoch_progress"].values():
            epochs.update(dict.fromkeys(epochs, epochs["ready"]))
