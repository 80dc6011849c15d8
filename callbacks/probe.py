"""The base of the probes: when they run, and where their results go."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.utilities import rank_zero_warn

from plants_lightning.adapter.source import AdaptedData, trainer_source
from plants_lightning.data import SplitSource
from plants_lightning.distributed import wait_for_ranks
from plants_lightning.errors import InputError
from plants_lightning.features.encoding import Encoder
from plants_lightning.inference.embedder import evaluating
from plants_lightning.module import PLanTS
from plants_lightning.moves import moved_names
from plants_lightning.progress import ongoing
from plants_lightning.storage.run_folders import claim_folder
from plants_lightning.tasks.evaluation import Evaluation
from plants_lightning.tasks.report import Report, score_table

from .relay import Relay, Relayed

__getattr__ = moved_names(__name__)
logger = logging.getLogger(__name__)


class Probe(Evaluation, Callback):
    """Scores a model's embeddings on the Trainer's datamodule or DataLoaders.

    The model needs `encode(x, pooling=None)`; see `heads.Encoder`. Every rank runs every
    method, sharing out the encoding, so all of them log the same numbers.

    A subclass sets `task`, `baseline` and `rows`, and writes `validate`, `validate_baseline`,
    `test`, `fit_head` and `answers`.

    Attributes:
        summary: The latest scores, as a table.
        head: The state of the head that gives answers, once fitted.
    """

    summary, head = Relayed(), Relayed()
    _folder, _latest, _validated_step = Relayed(), Relayed(), Relayed()
    _head_comes_later = False

    def __init__(
        self,
        controls: bool = True,
        plots: bool = True,
        save_head: bool = True,
        print_readouts: bool = False,
    ) -> None:
        """
        Args:
            controls: Also score the untrained encoders and a simple baseline.
            plots: Draw the test results.
            save_head: Fit the head when training ends and keep it in checkpoints saved from
                then on, so that answers need no training data.
            print_readouts: Also show the paper's readouts in a test's summary. They are in
                metrics.json either way.
        """
        self.controls, self.plots, self.save_head = controls, plots, save_head
        self.print_readouts = print_readouts
        self._relay = Relay(summary="", head=None, _folder=None, _latest={}, _validated_step=-1)
        self._control_scores: dict[str, float] = {}

    @property
    def folder(self) -> Path | None:
        """Where the last test's results are."""
        return None if self._folder is None else Path(self._folder)

    @folder.setter
    def folder(self, folder: Path | None) -> None:
        self._folder = None if folder is None else str(folder)

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        if stage == "predict":
            return
        if not callable(getattr(pl_module, "encode", None)):
            raise InputError(
                f"{type(self).__name__} needs {type(pl_module).__name__}.encode(x, pooling=None), "
                "from (n, time, channels) to (n, time, features)."
            )
        self.check_task(trainer_source(trainer, self.task, anew=True).schema.task)
        # The model or the data may be another than last time.
        self._control_scores = {}
        if stage == "fit":
            self.summary, self._latest, self._validated_step = "", {}, -1

    def teardown(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        self._relay.send_home(trainer)

    def wait_for_head(self) -> None:
        """Fit no head when training ends, as a later stage will give a better one."""
        self._head_comes_later = True

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.head = None  # it belongs to weights that are about to change
        data = trainer_source(trainer, self.task)
        if isinstance(pl_module, PLanTS) and isinstance(data, AdaptedData):
            pl_module.adopt_task(data.schema)  # by itself, it reads no labels
            pl_module.take_profile(data.split("train"))

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.sanity_checking:
            self._validate(trainer, pl_module)
            _log(pl_module, "val", self._latest)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Without a validation loop, run on the schedule that one would have."""
        every = trainer.check_val_every_n_epoch or 1
        wanted = trainer.limit_val_batches != 0 and (trainer.current_epoch + 1) % every == 0
        if wanted and not trainer.enable_validation:
            self.on_validation_epoch_end(trainer, pl_module)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._latest and self._validated_step != trainer.global_step:
            self._validate(trainer, pl_module)
        if self.save_head and not self._head_comes_later:
            with ongoing("Fitting the head"), evaluating(pl_module) as encoder:
                try:
                    self.head = self.fit_head(encoder, trainer_source(trainer, self.task))
                except InputError as error:  # the trained encoders must still be saved
                    rank_zero_warn(f"No head was fitted: {error}")
            wait_for_ranks()

    def on_test_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # On another node the same data may have another path, and so not be given the saved head.
        self.head = trainer.strategy.broadcast(self.head)
        with ongoing("Testing"), evaluating(pl_module) as encoder:
            report = self.test(
                encoder, self._untrained(encoder), trainer_source(trainer, self.task)
            )
        wait_for_ranks()
        metrics = trainer.strategy.broadcast(report.metrics)
        _log(pl_module, "test", metrics)
        paragraphs = ["\n".join([*report.headline, *report.notes])]
        shows_rows = self.print_readouts or not (report.headline and self.is_built_in)
        if shows_rows and self.rows.keys() & metrics.keys():
            paragraphs.insert(0, score_table("test", metrics, self.rows, self.baseline))
        self.summary = "\n\n".join(filter(None, paragraphs))
        root = trainer.log_dir or trainer.default_root_dir  # a collective, so on every rank
        if trainer.is_global_zero:
            if not self.plots:
                report = replace(report, figures={})
            self.folder = claim_folder(root, "test_")
            with ongoing("Saving the results"):
                report.save(self.folder, trainer.loggers, trainer.global_step)
        wait_for_ranks()

    def restore_head(
        self,
        checkpoint: Mapping[str, Any],
        encoder: Encoder,
        training_data: Callable[[], SplitSource | None],
    ) -> None:
        """Take the head from a checkpoint, or fit it if the checkpoint has none.

        Args:
            checkpoint: As read from disk.
            encoder: With that checkpoint's weights.
            training_data: Reads what the run trained on, if that is known.
        """
        self.head = checkpoint.get("callbacks", {}).get(self.state_key, {}).get("head")
        if self.head is None and (data := training_data()) is not None:
            logger.info("Fitting the head on the run's training data.")
            with ongoing("Fitting the head"):
                self.head = self.fit_head(encoder, data)

    def state_dict(self) -> dict[str, Any]:
        return {"latest": self._latest, "step": self._validated_step, "head": self.head}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._latest, self._validated_step = state_dict["latest"], state_dict["step"]
        self.head = state_dict["head"]

    def _validate(self, trainer: Trainer, pl_module: LightningModule) -> None:
        data = trainer_source(trainer, self.task)
        report = Report(dict(self._control_scores))  # they do not change during a fit
        with ongoing("Validating"), evaluating(pl_module) as encoder:
            try:
                if self.controls and not report.metrics:
                    report.add("baseline_", self.validate_baseline(data))
                    if untrained := self._untrained(encoder):
                        report.add("untrained_", self.validate(untrained, data))
                    self._control_scores = dict(report.metrics)
                report.add("", self.validate(encoder, data))
            except InputError as error:
                if trainer.state.fn != "fit":
                    raise
                rank_zero_warn(f"Training goes on, but the probe cannot score it: {error}")
        wait_for_ranks()
        self._latest = trainer.strategy.broadcast(report.metrics)
        self._validated_step = trainer.global_step
        if self._latest:
            self.summary = score_table("validation", self._latest, self.rows, self.baseline)

    def _untrained(self, encoder: Any) -> Encoder | None:
        return encoder.untrained() if self.controls and hasattr(encoder, "untrained") else None


def _log(pl_module: LightningModule, stage: str, metrics: dict[str, float]) -> None:
    for name, value in metrics.items():
        # Each rank has the same value; syncing it only quiets Lightning's warning.
        score = torch.tensor(value, dtype=torch.float32, device=pl_module.device)
        pl_module.log(f"{stage}/{name}", score, sync_dist=True, reduce_fx="max")
