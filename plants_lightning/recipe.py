"""The stages of `plants fit` without its files, for `fit` and the estimators."""

import inspect
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from lightning import Trainer
from lightning.pytorch.plugins.io import TorchCheckpointIO
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from .callbacks.probe import Probe
from .callbacks.progress import StepBar
from .callbacks.task_probes import LabelledProbe, probe_to_fine_tune
from .command.keywords import check_names
from .command.run import RunTrainer, meet_data
from .command.trainer_defaults import schedule_for
from .datamodules.base import TimeSeriesDataModule
from .errors import InputError, check_range
from .module import PLanTS
from .progress import ongoing
from .tasks.report import Report
from .tasks.supervised.comparison import ComparingEvaluation
from .training.defaults import model_defaults
from .training.pretrained import from_pretrained
from .tuning.cross_validation import Fold, cross_validate
from .tuning.module import FineTuner
from .tuning.recipe import fine_tune, is_worth_fine_tuning

_UNSET = dict.fromkeys(
    ("precision", "max_epochs", "max_time", "val_check_interval", "check_val_every_n_epoch")
)


@dataclass(frozen=True)
class Recipe:
    """Trains on one device. It writes no file, and leaves PyTorch's own seed alone.

    The attributes are the arguments of `plants_lightning.fit`, and whether to show progress bars.
    """

    pretrained: str | Path | None = None
    model_params: Mapping[str, Any] | None = None
    accelerator: str = "auto"
    max_steps: int | None = None
    seed: int = 0
    fine_tune: bool | None = None
    shows_bars: bool = False

    def pretrain(self, data: TimeSeriesDataModule) -> tuple[PLanTS, dict[str, Any]]:
        """A model that has trained without labels, and its checkpoint.

        Raises:
            InputError: If the data cannot be read, or a setting is out of range.
        """
        check_range("seed", self.seed, 0, 2**32 - 1)
        if self.max_steps is not None:
            check_range("max_steps", self.max_steps, 0)
        steps = self._schedule(data)["max_steps"]
        arguments = dict(self.model_params or {})
        check_names(arguments, inspect.signature(PLanTS).parameters, "in model_params")
        store = _LatestCheckpoint()
        with _quietly(), torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(self.seed)
            if self.pretrained is None:
                model = PLanTS(**model_defaults(data.schema, data.crop_steps) | arguments)
            else:
                model = from_pretrained(self.pretrained, data, **arguments)
            if steps == 0:
                meet_data(model, data)
            trainer = self._new_trainer("Training", steps, data, plugins=[store])
            trainer.fit(model, datamodule=data)
            trainer.save_checkpoint("last.ckpt", weights_only=False)
        # Or the model would keep the training data in memory, and take it into a pickle.
        model.trainer = data.trainer = None
        return model.eval(), store.checkpoint

    def fit_head(self, model: PLanTS, data: TimeSeriesDataModule, probe: Probe) -> None:
        """Fine-tune if the labels call for it, and give the probe the head that answers.

        Raises:
            InputError: If the data is too little, or its labels too alike, to learn from.
        """
        tuner = self._fine_tuned(model, data) if self._tunes(probe, data) else None
        with ongoing("Fitting the head"):
            if tuner and isinstance(probe, LabelledProbe):
                probe.use_head(tuner.head(model, window=probe.window))
            else:
                probe.head = probe.fit_head(model, data)
        model.cpu()

    def cross_validate(
        self, model: PLanTS, data: TimeSeriesDataModule, probe: ComparingEvaluation, count: int
    ) -> Report:
        """Fine-tune and fit a head for each fold, as `fit_head` does for all the labels."""

        def tuned_head(fold: Fold) -> Any:
            tuner = self._fine_tuned(model, data, fold)
            return tuner.head(model, window=getattr(probe, "window", None))

        tunes = tuned_head if self._tunes(probe, data) else None
        report = cross_validate(model, data, probe, count, tunes)
        model.cpu()
        return report

    def _tunes(self, probe: Any, data: TimeSeriesDataModule) -> bool:
        can_tune = self.fine_tune is not False and probe_to_fine_tune(probe, data) is not None
        return can_tune and (self.fine_tune or is_worth_fine_tuning(data))

    def _fine_tuned(
        self, model: PLanTS, data: TimeSeriesDataModule, fold: Fold | None = None
    ) -> FineTuner:
        def train(tuner: FineTuner, steps: int) -> Trainer:
            with _quietly(), torch.random.fork_rng(devices=[]):
                # A model that was pretrained elsewhere is no trial, however short its own fit.
                trainer = self._new_trainer(
                    "Fine-tuning", tuner.steps if self.pretrained else steps, data
                )
                trainer.fit(tuner)
            return trainer

        return fine_tune(model, fold or data, train)

    def _schedule(self, data: TimeSeriesDataModule) -> dict[str, Any]:
        steps = -1 if self.max_steps is None else self.max_steps
        given = _UNSET | {"accelerator": self.accelerator, "max_steps": steps}
        return given | schedule_for(data, given, tunes=self.fine_tune is not False)

    def _new_trainer(
        self, title: str, steps: int, data: TimeSeriesDataModule, **more: Any
    ) -> Trainer:
        precision = self._schedule(data)["precision"]
        if self.shows_bars:
            more |= {"callbacks": [StepBar(title)]}
        try:
            return RunTrainer(
                accelerator=self.accelerator,
                devices=1,
                precision=precision,
                max_steps=steps,
                limit_val_batches=0,  # nobody would see the scores, and they decide nothing
                barebones=not self.shows_bars,
                logger=False,
                enable_checkpointing=False,
                enable_model_summary=False,
                **more,
            )
        except (ValueError, MisconfigurationException) as error:
            raise InputError(f"accelerator={self.accelerator!r} cannot be used: {error}") from error


class _LatestCheckpoint(TorchCheckpointIO):
    """Keeps what a Trainer saves in memory."""

    checkpoint: dict[str, Any]

    def save_checkpoint(self, checkpoint: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        self.checkpoint = checkpoint


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence Lightning, which would otherwise speak in every fit of a grid search."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
