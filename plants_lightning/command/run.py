"""Where a command works: its folder, the checkpoint that it starts from, and its Trainer."""

import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from lightning import Callback, LightningDataModule, LightningModule, Trainer
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.plugins.io import CheckpointIO
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from plants_lightning.errors import InputError
from plants_lightning.lightning_internals import is_rank_zero
from plants_lightning.storage import run_folders
from plants_lightning.storage.checkpoints import AtomicCheckpointIO, read_checkpoint
from plants_lightning.storage.files import atomic_path
from plants_lightning.storage.privacy import shareable
from plants_lightning.training.unsupported import refuse_unsupported

from . import slurm
from .console import logger
from .options import ONE_COMMAND_ONLY, as_list
from .settings import Settings


class RunTrainer(Trainer):
    """Keeps a run's results together, wherever its logger writes."""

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
    """

    folder: Path
    start: str | Path | None
    config: dict[str, Any] | None = None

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
        start = slurm.interrupted_checkpoint(root, job) or settings.ckpt_path
        if not is_rank_zero():  # the other ranks write nothing, so they need no folder
            return cls(root, start, config)
        folder = run_folders.claim_folder(root, "version_")
        slurm.mark_run(folder, job)
        with atomic_path(folder / "config.yaml") as partial:
            partial.write_text(yaml.safe_dump(config, sort_keys=False))
        return cls(folder, start, config)

    @property
    def last_checkpoint(self) -> Path:
        """The file that a fit keeps current."""
        return self.folder / "last.ckpt"

    def trainer(self, given: Mapping[str, Any], callbacks: list[Callback]) -> Trainer:
        """A Trainer with the user's arguments and these callbacks, that works in the folder.

        Raises:
            InputError: If Lightning or the model refuses the arguments. A new folder is removed.
        """
        fitting = self.config is not None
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
            refuse_unsupported(trainer, training=fitting)
        except (ValueError, MisconfigurationException) as error:
            if fitting and is_rank_zero():
                shutil.rmtree(self.folder)  # claimed a moment ago, and holds only settings
            raise InputError(str(error)) from error
        return trainer

    def fit(self, trainer: Trainer, model: LightningModule, data: LightningDataModule) -> None:
        """Train from `start`, and leave a checkpoint even if there was nothing left to do."""
        first_step = read_checkpoint(self.start)["global_step"] if self.start else None
        trainer.fit(model, datamodule=data, ckpt_path=self.start, weights_only=True)
        if trainer.global_step == first_step:
            logger.warning("The run had already finished. To go on, raise --trainer.max_steps.")
            trainer.save_checkpoint(self.last_checkpoint, weights_only=False)


def _plain_config(settings: Settings, root: Path) -> dict[str, Any]:
    """Settings that mean the same from any working folder."""
    config = yaml.safe_load(settings.parser.dump(settings.options, skip_none=False))
    for name in ONE_COMMAND_ONLY:
        del config[name]
    config["data"] = run_folders.with_absolute_paths(config["data"])
    config["trainer"]["default_root_dir"] = str(root)
    return config
