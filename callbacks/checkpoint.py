"""Keeping a run's last checkpoint current."""

from pathlib import Path
from typing import Any

from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint

from plants_lightning.storage import checkpoints
from plants_lightning.storage.privacy import shareable

# Epochs of a few batches would otherwise spend their time on saving.
_LEAST_STEPS_APART = 25
_MOST_STEPS_APART = 500


class LastCheckpoint(Checkpoint):
    """Saves at epoch ends, within long epochs, and after the probes have fitted their heads.

    Pair it with `AtomicCheckpointIO`, as the command line does.
    """

    def __init__(self, path: str | Path, config: dict[str, Any] | None = None) -> None:
        """
        Args:
            path: The file to keep current. Only rank 0 writes it.
            config: The run's settings as plain values, for later commands to start from.
                Loggers' arguments, keys and addresses are left out of the checkpoint.
        """
        self.path, self.config = Path(path), config
        self._saved_step: int | None = None
        self._saving_midway = False

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._saved_step = trainer.global_step or None

    def on_train_batch_end(self, trainer: Trainer, *args: Any) -> None:
        if not trainer.is_last_batch and self._unsaved(trainer) >= _MOST_STEPS_APART:
            self._save(trainer)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._saved_step is None or self._unsaved(trainer) >= _LEAST_STEPS_APART:
            self._save(trainer)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._save(trainer, midway=False)

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        config = shareable(self.config)
        data = (config or {}).get("data")
        if isinstance(data, dict) and "batch_size" in data.get("init_args", {}):
            # Lightning's BatchSizeFinder may have changed it since the run began.
            datamodule = getattr(trainer, "datamodule", None)
            arguments = data["init_args"]
            arguments["batch_size"] = getattr(datamodule, "batch_size", arguments["batch_size"])
        checkpoint.setdefault(checkpoints.KEY, {})["config"] = config
        if self._saving_midway:  # another callback's checkpoint is one that the user chose
            checkpoint[checkpoints.KEY][checkpoints.UNFINISHED] = True

    def _unsaved(self, trainer: Trainer) -> int:
        return trainer.global_step - (self._saved_step or 0)

    def _save(self, trainer: Trainer, midway: bool = True) -> None:
        self._saved_step, self._saving_midway = trainer.global_step, midway
        trainer.save_checkpoint(self.path, weights_only=False)
        self._saving_midway = False
