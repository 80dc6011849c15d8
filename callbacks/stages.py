"""The command line's training on labels: fine-tuning, and the control trained from scratch."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import torch
from lightning import Callback, Trainer
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.plugins.io import CheckpointIO

from plants_lightning.answers.labelled import has_labels
from plants_lightning.command.console import logger
from plants_lightning.command.options import as_list
from plants_lightning.command.run import Run, RunTrainer
from plants_lightning.command.settings import Settings
from plants_lightning.distributed import shared_map
from plants_lightning.errors import InputError, check_range
from plants_lightning.inference.embedder import evaluating
from plants_lightning.module import PLanTS
from plants_lightning.storage.checkpoints import read_checkpoint
from plants_lightning.storage.nested import NestedCheckpointIO, nested_in
from plants_lightning.tasks import task_named
from plants_lightning.training.defaults import training_steps
from plants_lightning.tuning.module import FineTuner

from .checkpoint import LastCheckpoint
from .labelled import LabelledProbe
from .probe import Probe
from .progress import StepBar

# The user's other arguments, callbacks and loggers are about pretraining and its metrics.
_HARDWARE = (
    "accelerator",
    "strategy",
    "devices",
    "num_nodes",
    "precision",
    "plugins",
    "sync_batchnorm",
    "deterministic",
    "benchmark",
)
_NEEDS = "classes, label sets, targets or states in the training data, and the task's own probe"


class LabelledStages:
    """Runs whichever of the two stages a command calls for, each in a Trainer of its own.

    Args:
        settings: The command's.
        given: The arguments of its Trainer, which must not have been built yet.
        probe: It answers with the fine-tuned network, and scores the control.

    Raises:
        InputError: If a flag asks for training on labels, and there can be none.
    """

    def __init__(self, settings: Settings, given: Mapping[str, Any], probe: Probe | None) -> None:
        options = self._options = settings.options
        self._data = settings.data
        # A strategy or a plugin serves one Trainer only.
        self._hardware = deepcopy({name: given[name] for name in _HARDWARE})
        self._saves = given["enable_checkpointing"] is not False
        self._logs = given["logger"] is not False

        fitting = settings.command == "fit"
        tunes = fitting and options.fine_tune and not given["fast_dev_run"]
        self._tuned_probe = _probe_with_labels(probe, settings.data) if tunes else None
        if fitting:
            self._check_flags(settings.typed)
        if self._tuned_probe:
            self._tuned_probe.wait_for_head()

        self._compared_probe = None
        if options.get("from_scratch"):
            if fitting and not options.then_test:
                raise InputError("--from_scratch is a control for the test. Add --then_test true.")
            self._compared_probe = _probe_with_labels(probe, settings.data)
            if self._compared_probe is None:
                raise InputError(f"--from_scratch needs {_NEEDS}.")

    def fine_tune(self, run: Run, model: PLanTS) -> None:
        """Fine-tune, or go on where the run's checkpoint stopped; then fit and save the head."""
        if (probe := self._tuned_probe) is None:
            return
        tuner = FineTuner(model, self._data, self._options.fine_tune_learning_rate)
        trainer = self._train(
            run, tuner, self._options.fine_tune_steps or self._steps(tuner, model)
        )
        try:
            with evaluating(model.to(_device_here(trainer))):
                probe.use_head(tuner.head(model, shared_map, probe.window))
        except InputError as error:  # the trained encoders are saved, and still of use
            probe.summary += f"\nNo head was fitted: {error}"
            return
        finally:
            model.cpu()
        if self._saves:
            run.save_callback(probe)

    def train_control(self, run: Run, model: PLanTS) -> None:
        """Train the same network on the labels alone, for as many steps as both stages take."""
        if self._compared_probe is None:
            return
        tuner = FineTuner(model, self._data, from_scratch=True)
        pretraining = model.trained_steps or training_steps(self._data.require("train").lengths())
        steps = pretraining + self._steps(tuner, model)
        self._trainer(run, "From scratch", steps).fit(tuner)
        self._compared_probe.compare_with(tuner.network)

    def _train(self, run: Run, tuner: FineTuner, steps: int) -> Trainer:
        earlier = nested_in(read_checkpoint(run.start)) if run.start else None
        if earlier and not (tuner.can_resume(earlier) and earlier["global_step"] <= steps):
            logger.info("Fine-tuning starts again, as its model, labels or settings have changed.")
            earlier = None
        store = NestedCheckpointIO(run.saved_checkpoint() if self._saves else None)
        if earlier:  # if it has no steps left, Lightning will not save it again
            store.save_checkpoint(earlier, run.last_checkpoint)
        log = CSVLogger(run.folder, name="fine_tuning", version="") if self._logs else None
        trainer = self._trainer(run, "Fine-tuning", steps, store, log)
        trainer.fit(tuner, ckpt_path=run.start if earlier else None, weights_only=True)
        return trainer

    def _steps(self, tuner: FineTuner, model: PLanTS) -> int:
        """A short fit stays short. With --pretrained, the model counts only the steps added."""
        if self._options.pretrained or not model.trained_steps:
            return tuner.steps
        return min(tuner.steps, model.trained_steps)

    def _trainer(
        self,
        run: Run,
        title: str,
        steps: int,
        store: CheckpointIO | None = None,
        log: CSVLogger | None = None,
    ) -> Trainer:
        hardware = deepcopy(self._hardware)
        plugins = [p for p in as_list(hardware.pop("plugins")) if not isinstance(p, CheckpointIO)]
        shows_progress = self._options.trainer.enable_progress_bar is not False
        callbacks: list[Callback] = [StepBar(title)] if shows_progress else []
        if store is not None:
            plugins.append(store)
            callbacks.append(LastCheckpoint(run.last_checkpoint))
        return RunTrainer(
            **hardware,
            plugins=plugins,
            max_steps=steps,
            callbacks=callbacks,
            logger=log or False,
            log_every_n_steps=10,
            default_root_dir=run.folder,
            enable_checkpointing=store is not None,
            enable_progress_bar=shows_progress,
            enable_model_summary=False,
        )

    def _check_flags(self, typed: set[str]) -> None:
        if self._options.fine_tune_steps is not None:
            check_range("--fine_tune_steps", self._options.fine_tune_steps, 1)
        check_range("--fine_tune_learning_rate", self._options.fine_tune_learning_rate, 0)
        for flag in ("fine_tune_steps", "fine_tune_learning_rate"):
            if flag in typed and self._tuned_probe is None:
                raise InputError(
                    f"--{flag} would have no effect. It needs --fine_tune true, {_NEEDS}."
                )


def _probe_with_labels(probe: Probe | None, data: Any) -> LabelledProbe | None:
    """The probe, if it can answer from a network that this data's labels have trained."""
    if not isinstance(probe, LabelledProbe) or not probe.takes_fine_tuning:
        return None
    kind = task_named(data.schema.task).labels
    return probe if kind is not None and has_labels(data.split("train"), kind) else None


def _device_here(trainer: Trainer) -> torch.device:
    """The device that this process trained on. One that only spawned others leaves theirs alone."""
    return trainer.strategy.root_device if trainer.global_step else torch.device("cpu")
