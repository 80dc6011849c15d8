"""Where a command works: its folder, the checkpoint that it starts from, and its Trainer."""

import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Any

import yaml
from jsonargparse import Namespace
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.plugins.io import CheckpointIO
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from plants_lightning.errors import InputError
from plants_lightning.lightning_internals import is_rank_zero
from plants_lightning.module import PLanTS
from plants_lightning.storage import run_folders
from plants_lightning.storage.checkpoints import (
    KEY,
    UNFINISHED,
    AtomicCheckpointIO,
    read_checkpoint,
)
from plants_lightning.storage.files import atomic_path
from plants_lightning.storage.privacy import shareable
from plants_lightning.training.scaler_fitting import warn_of_wild_readings
from plants_lightning.training.unsupported import FINDERS, refuse_unsupported

from . import slurm
from .console import ConsoleInWorkers, logger
from .options import ONE_COMMAND_ONLY, as_list
from .settings import Settings


class RunTrainer(Trainer):
    """Keeps a run's results together, wherever its logger writes."""

    logs_sparingly = True  # unless a callback of the user's may read each step's metrics

    @property
    def log_dir(self) -> str:
        """Where probes and profilers write: the run's folder."""
        return self.default_root_dir


@dataclass(frozen=True)
class Run:
    """One command's place on disk.

    Attributes:
        folder: For everything that the command writes without being told where.
        start: The checkpoint to start from, if any.
        config: The settings of a new run, as plain values; None if the command is not fit.
        requeued: Whether `start` is where SLURM interrupted this very command.
    """

    folder: Path
    start: str | Path | None
    config: dict[str, Any] | None = None
    requeued: bool = False

    @classmethod
    def open(cls, settings: Settings) -> "Run":
        """For fit, claim a new folder and save the config in it. Others use the checkpoint's."""
        root = settings.options.trainer.default_root_dir
        if settings.command != "fit":
            assert settings.ckpt_path is not None
            return cls(Path(root or Path(settings.ckpt_path).parent), settings.ckpt_path)
        root = Path(root or "runs").resolve()
        config = _plain_config(settings, root)
        job = [shareable(config), settings.ckpt_path]
        interrupted = slurm.interrupted_checkpoint(root, job)
        start, requeued = interrupted or settings.ckpt_path, interrupted is not None
        if not is_rank_zero():  # the other ranks write nothing, so they need no folder
            return cls(root, start, config, requeued)
        folder = run_folders.claim_folder(root, "version_")
        slurm.mark_run(folder, job)
        with atomic_path(folder / run_folders.CONFIG) as partial:
            partial.write_text(yaml.safe_dump(config, sort_keys=False))
        return cls(folder, start, config, requeued)

    @property
    def last_checkpoint(self) -> Path:
        """The file that a fit keeps current."""
        return self.folder / "last.ckpt"

    def trainer(self, given: Mapping[str, Any], callbacks: list[Callback]) -> Trainer:
        """A Trainer with the user's arguments and these callbacks, that works in the folder.

        Raises:
            InputError: If Lightning or the model refuses the arguments.
        """
        fitting = self.config is not None
        if self.requeued:  # they have run, and `fit` takes over what they found
            callbacks = [callback for callback in callbacks if not isinstance(callback, FINDERS)]
        callbacks = [*callbacks, ConsoleInWorkers()]
        plugins = as_list(given["plugins"])
        if not any(isinstance(plugin, CheckpointIO) for plugin in plugins):
            plugins.append(AtomicCheckpointIO())
        chosen = {"callbacks": callbacks, "plugins": plugins, "default_root_dir": self.folder}
        if fitting and given["logger"] in (None, True):
            chosen["logger"] = CSVLogger(self.folder, name="", version="")
        elif not given["logger"]:
            chosen["logger"] = False
        try:
            trainer = RunTrainer(**{**given, **chosen})
            trainer.logs_sparingly = not given["callbacks"]
            refuse_unsupported(trainer, training=fitting)
        except (ValueError, MisconfigurationException) as error:
            raise InputError(str(error)) from error
        return trainer

    def remove_if_unused(self) -> None:
        """Remove a new run's folder if it holds nothing but its settings."""
        is_new = self.config is not None and is_rank_zero()
        settings = (run_folders.CONFIG, slurm.MARK)
        if is_new and all(path.name in settings for path in self.folder.iterdir()):
            shutil.rmtree(self.folder)

    def fit(self, trainer: Trainer, model: PLanTS, data: Any) -> None:
        """Train from `start`, and leave a checkpoint even if there was nothing left to do."""
        start = read_checkpoint(self.start) if self.start else {}
        if self.requeued:
            _take_over_found_values(start, model, data)
        no_steps = not start and 0 in (trainer.max_steps, trainer.max_epochs)
        if no_steps:
            meet_data(model, data)
        trainer.fit(model, datamodule=data, ckpt_path=self.start, weights_only=True)
        if trainer.global_step == 0:
            # It trained in spawned processes. In the next ones, a CSVLogger would start its file
            # again, and the test's scores are in metrics.json anyway.
            trainer.loggers = [each for each in trainer.loggers if not isinstance(each, CSVLogger)]
        finished = bool(start) and model.trained_steps == _trained_steps(start)
        if finished:
            logger.warning("Pretraining had already finished. For more, raise --trainer.max_steps.")
        if finished and trainer.global_step != start["global_step"]:
            # Only the spawned processes restored the run, so this one has no state to save.
            start[KEY].pop(UNFINISHED, None)
            AtomicCheckpointIO().save_checkpoint(start, self.last_checkpoint)
        elif finished or no_steps:  # Lightning has skipped the hooks that save
            trainer.save_checkpoint(self.last_checkpoint, weights_only=False)

    def saved_checkpoint(self) -> dict[str, Any] | None:
        """What a fit has saved; None on the ranks that write nothing, or if there is no file."""
        if is_rank_zero() and self.last_checkpoint.is_file():
            return read_checkpoint(self.last_checkpoint)
        return None

    def update_checkpoint(self, finished: bool, callback: Callback | None = None) -> None:
        """Record in the run's checkpoint, if it has one, whether it is over, and a callback."""
        if checkpoint := self.saved_checkpoint():
            checkpoint[KEY][UNFINISHED] = not finished
            if callback is not None:
                checkpoint["callbacks"][callback.state_key] = callback.state_dict()
            AtomicCheckpointIO().save_checkpoint(checkpoint, self.last_checkpoint)


def _trained_steps(checkpoint: Mapping[str, Any]) -> int:
    return int(checkpoint["state_dict"]["trained_steps"])


def _plain_config(settings: Settings, root: Path) -> dict[str, Any]:
    """Settings that mean the same from any working folder."""
    config = yaml.safe_load(
        settings.parser.dump(_without_enums(settings.options), skip_unset=False)
    )
    for name in ONE_COMMAND_ONLY:
        del config[name]
    config["data"] = run_folders.with_absolute_paths(config["data"])
    if config["pretrained"] is not None:
        config["pretrained"] = str(Path(config["pretrained"]).resolve())
    config["trainer"]["default_root_dir"] = str(root)
    return config


def _without_enums(value: Any) -> Any:
    """The parser cannot save an enum that is the default of a string, as in Lightning's Timer."""
    if isinstance(value, Namespace):
        return Namespace({name: _without_enums(item) for name, item in vars(value).items()})
    if isinstance(value, list):
        return [_without_enums(item) for item in value]
    return value.value if isinstance(value, Enum) and isinstance(value, str) else value


def meet_data(model: PLanTS, data: Any) -> None:
    """For a fit of no steps, give the model what it otherwise takes from its first batch."""
    model.take_profile(data.split("train"))
    if not model.averaged.scaler.fitted:
        summary = data.channel_summary()
        warn_of_wild_readings(summary, data.schema.channels)
        model.averaged.scaler.fit(summary)


def _take_over_found_values(
    checkpoint: Mapping[str, Any], model: LightningModule, data: Any
) -> None:
    """Set what Lightning's finders would set, as the interrupted run had it."""
    model.hparams["learning_rate"] = checkpoint["hyper_parameters"]["learning_rate"]
    if config := checkpoint[KEY].get("config"):
        data.batch_size = config["data"]["init_args"].get("batch_size", data.batch_size)
