"""One progress bar for a whole fit."""

from typing import Any

from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import ProgressBar

from plants_lightning.progress import Progress

_STEPS_BETWEEN_READS = 10


class StepBar(ProgressBar):
    """Counts steps; Lightning's bar restarts each epoch, which on small data is two batches."""

    def __init__(self, title: str = "Training") -> None:
        super().__init__()
        self._title = title
        self._enabled = True
        self._bar: Progress | None = None

    def disable(self) -> None:
        """Show nothing. Lightning calls this on every rank but the first."""
        self._enabled = False

    def enable(self) -> None:
        """Show the bar in the next fit."""
        self._enabled = True

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Open the bar, at the step that the fit resumes from."""
        steps = trainer.estimated_stepping_batches
        total = int(steps) if 0 < steps < float("inf") else None
        if self._enabled:
            self._bar = Progress(self._title, total, trainer.global_step, lasting=True, unit="step")

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *args: Any) -> None:
        """Move the bar to the optimiser's step, and now and then show the latest loss."""
        if self._bar is None:
            return
        if trainer.global_step % _STEPS_BETWEEN_READS == 0:
            self._bar.annotate(trainer.progress_bar_metrics)
        self._bar.advance(trainer.global_step - self._bar.done)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Close the bar."""
        self._close()

    def on_exception(self, *args: Any) -> None:
        """Close the bar, so that the error starts on a line of its own."""
        self._close()

    def _close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
