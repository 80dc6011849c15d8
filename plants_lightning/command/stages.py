"""The command line's training on labels: fine-tuning, folds, and the control from scratch."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from lightning import Callback, Trainer
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.plugins.io import CheckpointIO

from plants_lightning.callbacks.checkpoint import LastCheckpoint
from plants_lightning.callbacks.probe import Probe
from plants_lightning.callbacks.progress import StepBar
from plants_lightning.callbacks.task_probes import LabelledProbe, probe_to_fine_tune
from plants_lightning.distributed import shared_map, wait_for_ranks
from plants_lightning.errors import InputError, check_range
from plants_lightning.inference.embedder import evaluating
from plants_lightning.lightning_internals import is_rank_zero
from plants_lightning.module import PLanTS
from plants_lightning.progress import ongoing
from plants_lightning.storage.checkpoints import read_checkpoint
from plants_lightning.storage.nested import NestedCheckpointIO, nested_in
from plants_lightning.tasks.heads import answer_head
from plants_lightning.tasks.supervised.head import AnswerHead
from plants_lightning.training.defaults import TUNING_LEARNING_RATE, training_steps
from plants_lightning.tuning.cross_validation import Fold, check_folds, cross_validate
from plants_lightning.tuning.module import FineTuner
from plants_lightning.tuning.recipe import fine_tune, is_worth_fine_tuning, usual_steps

from .console import ConsoleInWorkers, logger
from .options import as_list
from .run import Run, RunTrainer
from .settings import Settings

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
    """Runs whichever of the stages a command calls for, each in a Trainer of its own.

    Args:
        settings: The command's.
        given: The arguments of its Trainer, which must not have been built yet.
        model: The one that the command trains or tests.
        probe: It answers with the fine-tuned network, and scores the control.

    Raises:
        InputError: If a flag asks for training on labels, and there can be none.
    """

    def __init__(
        self, settings: Settings, given: Mapping[str, Any], model: PLanTS, probe: Probe | None
    ) -> None:
        options = self._options = settings.options
        self._data, self._model, self._typed = settings.data, model, settings.typed
        # A strategy or a plugin serves one Trainer only.
        self._hardware = deepcopy({name: given[name] for name in _HARDWARE})
        self._saves = given["enable_checkpointing"] is not False
        self._logs = given["logger"] is not False

        fitting, compares = settings.command == "fit", options.get("from_scratch")
        self._probe = probe_to_fine_tune(probe, settings.data) if fitting or compares else None
        self._tunes = fitting and not given["fast_dev_run"] and self._wants_tuning()
        if fitting:
            self._check_flags()
        if compares and fitting and not options.then_test:
            raise InputError("--from_scratch is a control for the test. Add --then_test true.")
        if compares and self._probe is None:
            raise InputError(f"--from_scratch needs {_NEEDS}.")
        if options.get("folds") is not None:
            self._scored_by_folds = check_folds(probe, settings.data, options.folds)
        if self._probe and self._tunes:
            self._probe.wait_for_head()
            if settings.pretrained and options.fine_tune_steps is None:
                # It is recorded, since a resumed run no longer knows that it was pretrained.
                options.fine_tune_steps = FineTuner(model, self._data).steps

    def fine_tune(self, run: Run) -> None:
        """Fine-tune, or go on where the run's checkpoint stopped; then fit and save the head."""
        probe, model = self._probe, self._model
        if probe is None:
            return
        if self._tunes:
            rate, steps = self._options.fine_tune_learning_rate, self._options.fine_tune_steps
            tuner = fine_tune(model, self._data, partial(self._train, run), rate, steps)
            self._save_head(run, probe, lambda: tuner.head(model, shared_map, probe.window))
        elif probe.head is not None and probe.head.get("network"):  # restored with a finished run
            frozen = answer_head(model, self._data.schema, shared_map, probe.window)
            splits = self._data.require("train"), self._data.split("val")
            self._save_head(run, probe, lambda: frozen.fit(*splits))

    def cross_validate(self, folder: Path) -> str:
        """If the command has folds, save their results in `folder`, and give the lines to print."""
        model, options = self._model, self._options
        if options.folds is None:
            return ""

        def train(tuner: FineTuner, steps: int) -> Trainer:
            with TemporaryDirectory() as root:
                trainer = self._new_trainer("Fine-tuning", steps, root)
                trainer.fit(tuner)
            return trainer

        def tuned_head(fold: Fold) -> AnswerHead:
            assert self._probe is not None
            rate, steps = options.fine_tune_learning_rate, options.fine_tune_steps
            tuner = fine_tune(model, fold, train, rate, steps)
            return tuner.head(model, shared_map, self._probe.window)

        tunes = tuned_head if self._probe and self._tunes else None
        report = cross_validate(model, self._data, self._scored_by_folds, options.folds, tunes)
        model.cpu()
        if is_rank_zero():
            report.save(folder, (), 0)
        wait_for_ranks()
        head = self._scored_by_folds.head or {}  # the run's own, which has any cautions
        return "\n".join([*report.headline, *report.notes, head.get("summary", "")]).rstrip()

    def train_control(self) -> None:
        """Train the same network on the labels alone, for as many steps as both stages take."""
        probe, options = self._probe, self._options
        if probe is None or not options.get("from_scratch"):
            return
        if probe.has_plain_head or not probe.has_labels(self._data.split("test")):
            raise InputError(
                "--from_scratch has no answers to be compared with. It needs labels in the test "
                "split, and a run that this release has fitted or resumed."
            )
        tuner = FineTuner(self._model, self._data, options.fine_tune_learning_rate, True)
        steps = self._model.trained_steps or training_steps(self._data.require("train").lengths())
        steps += options.fine_tune_steps or usual_steps(self._model, tuner)
        # On SLURM's signal Lightning saves into the root, where a requeued job expects its own.
        with TemporaryDirectory() as root:
            self._new_trainer("From scratch", steps, root).fit(tuner)
        probe.compare_with(tuner.network)

    def _wants_tuning(self) -> bool:
        options = self._options
        if options.fine_tune is not None:
            return options.fine_tune
        is_set_up = options.fine_tune_steps is not None
        is_set_up |= options.fine_tune_learning_rate != TUNING_LEARNING_RATE
        is_set_up |= "fine_tune_learning_rate" in self._typed
        return is_set_up or self._probe is None or is_worth_fine_tuning(self._data)

    def _save_head(self, run: Run, probe: LabelledProbe, fit: Callable[[], AnswerHead]) -> None:
        try:
            with ongoing("Fitting the head"), evaluating(self._model):
                probe.use_head(fit())
        except InputError as error:  # the trained encoders are saved, and still of use
            logger.warning("No head was fitted: %s", error)
            run.update_checkpoint(finished=True)
            return
        finally:
            self._model.cpu()
        wait_for_ranks()
        # Unlike other heads, this one cannot be fitted later, so only a typed flag leaves it out.
        saves = probe.save_head or "probe.save_head" not in self._typed
        run.update_checkpoint(finished=True, callback=probe if saves else None)
        if not saves:
            logger.warning("The head is not saved, so later answers will lack the fine-tuning.")

    def _train(self, run: Run, tuner: FineTuner, steps: int) -> Trainer:
        earlier = nested_in(read_checkpoint(run.start)) if run.start else None
        if earlier and not (tuner.can_resume(earlier) and earlier["global_step"] <= steps):
            logger.info("Fine-tuning starts again, as its model, labels or settings have changed.")
            earlier = None
        run.update_checkpoint(finished=False)
        outer = run.saved_checkpoint()
        store = NestedCheckpointIO(outer or {})
        if earlier and outer:  # if it has no steps left, Lightning will not save it again
            store.save_checkpoint(earlier, run.last_checkpoint)
        log = CSVLogger(run.folder, name="fine_tuning", version="") if self._logs else None
        with TemporaryDirectory() as nowhere:
            # Without the model around it, the stage's state would not be a checkpoint of ours.
            root = run.folder if outer else Path(nowhere)
            saver = LastCheckpoint(root / run.last_checkpoint.name) if self._saves else None
            trainer = self._new_trainer("Fine-tuning", steps, root, store, saver, log)
            trainer.fit(tuner, ckpt_path=run.start if earlier else None, weights_only=True)
        return trainer

    def _new_trainer(
        self,
        title: str,
        steps: int,
        root: str | Path,
        store: CheckpointIO | None = None,
        saver: Callback | None = None,
        log: CSVLogger | None = None,
    ) -> Trainer:
        hardware = deepcopy(self._hardware)
        plugins = [p for p in as_list(hardware.pop("plugins")) if not isinstance(p, CheckpointIO)]
        bar = StepBar(title) if self._options.trainer.enable_progress_bar is not False else None
        return RunTrainer(
            **hardware,
            plugins=plugins + as_list(store),
            max_steps=steps,
            callbacks=[*as_list(bar), *as_list(saver), ConsoleInWorkers()],
            logger=log or False,
            log_every_n_steps=10,
            default_root_dir=root,
            enable_checkpointing=saver is not None,
            enable_progress_bar=bar is not None,
            enable_model_summary=False,
        )

    def _check_flags(self) -> None:
        if self._options.fine_tune_steps is not None:
            check_range("--fine_tune_steps", self._options.fine_tune_steps, 1)
        check_range("--fine_tune_learning_rate", self._options.fine_tune_learning_rate, 0)
        for flag in ("fine_tune_steps", "fine_tune_learning_rate"):
            if flag in self._typed and not (self._tunes and self._probe):
                raise InputError(
                    f"--{flag} would have no effect. It needs --fine_tune true, {_NEEDS}."
                )
