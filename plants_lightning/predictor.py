"""From data to answers in Python: `fit`, `load`, and the `Predictor` that both give."""

import logging
from collections.abc import Iterable, Mapping
from contextlib import suppress
from copy import copy, deepcopy
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
import torch

from .applying.explanations import explain
from .applying.other_device import head_for
from .applying.stretches import Stretches
from .applying.suggestions import COUNT, suggest, suggestion_table
from .applying.training_data import at_hand
from .applying.windows import window_tables
from .argument_names import naming_arguments
from .callbacks import PROBES, Probe
from .command.callbacks import default_probe
from .command.inheritance import MEANING, Inheritance
from .command.keywords import (
    DATA_SETTINGS,
    FILE_DATA,
    build_data_and_probe,
    built,
    check_names,
    checked,
    is_lightning_data,
    probe_arguments,
    reading_settings,
    run_config,
    taken,
)
from .data import Schema, Split
from .data.shortfall import Shortfall
from .datamodules.base import TimeSeriesDataModule
from .datamodules.own.file import FileDataModule
from .datamodules.own.given import GivenDataModule, is_path
from .errors import InputError
from .inference.doubts import with_warnings
from .inference.frames import as_frame, holds_as_text
from .inference.new_data import OutputPooling, embedding_rows, read_for_model
from .module import PLanTS
from .recipe import Recipe
from .storage.checkpoints import KEY, checkpoint_path, read_checkpoint, without_run, write_tensors
from .storage.files import keeping_earlier
from .storage.privacy import shareable
from .storage.trust import RefusedSettingError, Trust
from .tasks import NO_TASK, LabelSet, task_named
from .tasks.evaluation import Answerer
from .tuning.cross_validation import check_folds

logger = logging.getLogger(__name__)
_FOR_TRAINING = {"path", "test_path", "unlabelled_path", "val_fraction", "test_fraction"}
_OF_THE_RUN_ALONE = {*_FOR_TRAINING, "labels_from", "normal_steps"}
_OF_ARRAYS = ("missing_values", "sample_rate", "other_step", "resample", "layout", "max_channels")
_TEXT_CLASSES = "classes_are_text"
_NO_BASE_TASK = (
    "The base model forecasts and fills gaps: call predict with horizons, or with "
    "task='imputation'. For other answers, call fit."
)


class Predictor:
    """A trained model with its head, from `fit` or `load`.

    It answers call after call without a Trainer or its training data, on the device of `model`.

    Attributes:
        model: The `PLanTS` that makes the embeddings.
        fold_results: After `fit` with `folds`, the tables that `plants fit --folds` writes, by
            their names: "intervals", "folds", "answers" and, for classes, "scores_by_class".
    """

    fold_results: Mapping[str, pd.DataFrame] = MappingProxyType({})

    def __init__(
        self,
        model: PLanTS,
        probe: Probe | None,
        checkpoint: dict[str, Any],
        reading: Mapping[str, Any],
        inheritance: Inheritance | None = None,
    ) -> None:
        self.model = model.eval()
        self._probe, self._checkpoint, self._reading = probe, checkpoint, reading
        self._inheritance = inheritance
        self._answerers: dict[torch.device, Answerer] = {}

    @property
    def task(self) -> str:
        """What it answers, such as "classification"; "none" if it gives embeddings alone."""
        return self.model.schema.task if self.model.schema else NO_TASK.name

    @property
    def head(self) -> Any:
        """What gives the answers. For labels it is an `AnswerHead`, with a `summary`."""
        return self._fitted_probe().restored_head(self.model, self._schema, map)

    @naming_arguments()
    def predict(
        self,
        data: Any,
        *,
        window: int | None = None,
        stride: int | None = None,
        training_data: Any = None,
        **settings: Any,
    ) -> pd.DataFrame:
        """The table that `plants predict --answers` writes.

        Args:
            data: A path, a DataFrame, an array, a list of arrays, a DataModule or a DataLoader.
            window: Give a row for each window of this many steps.
            stride: The steps from one window to the next. Unset, their length.
            training_data: With `other_device`, what `fit` was given, unless that was a path.
            settings: The `--data` flags by their bare names, in place of the run's; and those of
                `coverage`, `false_alarm_rate`, `causal` and `neighbours` that its task has. The
                run's settings for how a file was saved, such as `dayfirst`, are used only if the
                data cannot be read without them.

        Raises:
            InputError: If the data or a setting does not suit the model, or it has no answers.
        """
        probe, device = self._fitted_probe(), self.model.device
        if changes := taken(settings, [name for head in probe.heads for name in head.settings()]):
            head = probe.head
            probe = type(probe)(**probe_arguments(probe) | checked(changes, type(probe)))
            probe.head = head
        split, schema, probe = self._read_for(probe, data, settings, training_data)
        answer = self._answerers.get(device) if probe is self._probe else None
        answer = answer or probe.answerer(self.model, self._schema)
        if probe is self._probe:
            self._answerers[device] = answer
        if window is None and stride is None:
            tables = with_warnings(self.model, answer(split), split, schema)
        else:
            tables = window_tables(self.model, answer, Stretches.of(split, window, stride), schema)
        return as_frame(tables, self._typed_classes(), data)

    @naming_arguments()
    def suggest(
        self, data: Any, count: int = COUNT, window: int | None = None, **settings: Any
    ) -> pd.DataFrame:
        """The table that `plants predict --suggest` writes: what to label next, the best first.

        Args:
            data: As in `predict`. What has a label in it, or in `labels_from`, is not suggested.
            count: How many series or stretches to list.
            window: The steps in a stretch. Unset, only recordings are cut.
            settings: The `--data` flags by their bare names, in place of the run's.
        """
        split, schema, _ = self._read(data, settings)
        head = self.head if self._probe and self._probe.head else None
        chosen = suggest(self.model, head, split, schema, count, window)
        return as_frame([suggestion_table(chosen)], (), data)

    @naming_arguments()
    def explain(
        self,
        data: Any,
        *,
        window: int | None = None,
        stride: int | None = None,
        training_data: Any = None,
        **settings: Any,
    ) -> pd.DataFrame:
        """The table that `plants predict --explain` writes: what each answer rests on.

        The arguments are those of `predict`. The nearest labelled series need the training data.
        """
        split, schema, probe = self._read_for(self._fitted_probe(), data, settings, training_data)
        head = probe.restored_head(self.model, schema, map)
        cases = Stretches.of(split, window, stride)
        training = at_hand(partial(self._training_data, training_data))
        found = explain(self.model, head, cases, schema, training)
        return as_frame([found.table], self._typed_classes(), data)

    @naming_arguments()
    def embed(self, data: Any, pooling: OutputPooling = "auto", **settings: Any) -> pd.DataFrame:
        """The embeddings that `plants predict --output` writes, with its keys as the index.

        Args:
            data: As in `predict`.
            pooling: "max" or "mean" over time, or "none" for a row for each step. "auto" is
                "none" for recordings, and else "max".
            settings: The `--data` flags by their bare names, in place of the run's.
        """
        _, pieces = embedding_rows(self.model, *self._read(data, settings)[:2], pooling)
        keys, blocks = zip(*pieces, strict=True)
        index = as_frame(keys, (), data).drop(columns="observed", errors="ignore")
        frame = pd.DataFrame(np.concatenate(blocks)).add_prefix("z")
        return frame.set_index([index[name] for name in index])

    def save(self, path: str | Path) -> None:
        """Write a checkpoint that `load` and `plants` open. An earlier file gets another name."""
        checkpoint = dict(self._checkpoint)
        checkpoint["state_dict"] = {**checkpoint["state_dict"], **self.model.state_dict()}
        if self._probe is not None and self._probe.head is not None:
            state = self._probe.state_dict()
            checkpoint["callbacks"] = {
                **checkpoint.get("callbacks", {}),
                self._probe.state_key: state,
            }
        if (path := Path(path).expanduser()).is_dir():
            raise InputError(f"path must name a file, and {path} is a folder.")
        with keeping_earlier(path) as partial:
            write_tensors(checkpoint, partial)

    @property
    def _schema(self) -> Schema:
        assert self.model.schema is not None  # without one there is no probe
        return self.model.schema

    def _fitted_probe(self) -> Probe:
        if self._probe is None:
            raise InputError(
                "There are no answers to give: the model was trained without labels or horizons. "
                "For its embeddings, call embed."
            )
        if self._probe.head is None:  # a run on a public dataset leaves it to the first answers
            self._probe.restore_head(self._checkpoint, self.model, self._training_data)
        return self._probe

    def _training_data(self, given: Any = None) -> Any:
        if isinstance(given, TimeSeriesDataModule):
            data = copy(given)
        elif given is not None or (self._inheritance is None and "path" in self._reading):
            settings = {name: value for name, value in self._reading.items() if name != "path"}
            data = GivenDataModule(self._reading["path"] if given is None else given, **settings)
        elif self._inheritance and (spec := self._inheritance.training_data()):
            data = built(spec, TimeSeriesDataModule)
        else:
            return None
        data.expect(self._schema, channels_only=True)
        return data

    def _typed_classes(self) -> tuple[str, ...]:
        """The classes that `prediction` holds, unless the user gave them as text."""
        task = task_named(self.task)
        holds_classes = task.tuning is not None and not isinstance(task.labels, LabelSet)
        is_text = self._checkpoint[KEY].get(_TEXT_CLASSES)
        return self._schema.classes if holds_classes and not is_text else ()

    def _read_for(
        self, probe: Probe, data: Any, settings: dict[str, Any], training_data: Any
    ) -> tuple[Split, Schema, Probe]:
        """With the probe that is to answer: for another device's data, a copy with a new head."""
        split, schema, shortfall = self._read(data, settings)
        if shortfall:
            training = at_hand(partial(self._training_data, training_data))
            head, probe = head_for(shortfall, probe, self.model, training), deepcopy(probe)
            probe.head = head
        return split, schema, probe

    def _read(self, data: Any, settings: dict[str, Any]) -> tuple[Split, Schema, Shortfall | None]:
        def read_from(source: Any) -> tuple[Split, Schema, Shortfall | None]:
            return *read_for_model(self.model, source), getattr(source, "shortfall", None)

        if is_lightning_data(data):
            check_names(settings, (), "beside a DataModule or DataLoader")
            ours = isinstance(data, TimeSeriesDataModule)  # it would be read anew for this model
            return read_from(copy(data) if ours else data)
        check_names(settings, set(DATA_SETTINGS) - _FOR_TRAINING, "for new data")
        settings = checked(settings, FileDataModule)

        def read(names: Iterable[str]) -> tuple[Split, Schema, Shortfall | None]:
            carried = {name: self._reading[name] for name in names if name in self._reading}
            return read_from(GivenDataModule(data, **carried | settings))

        if not (is_path(data) or isinstance(data, pd.DataFrame | pd.Series)):
            return read(_OF_ARRAYS)
        # What the values mean always carries over. A new file may be saved in another way, so
        # the run's way is taken only if the file does not show its own.
        try:
            return read(MEANING)
        except InputError as error:
            with suppress(InputError):
                return read(set(DATA_SETTINGS) - _OF_THE_RUN_ALONE)
            raise error from None


class BasePredictor(Predictor):
    """The base model, which takes its task from the settings of each call."""

    @naming_arguments()
    def predict(self, data: Any, **settings: Any) -> pd.DataFrame:  # type: ignore[override]
        """Forecasts if `horizons` is given, or filled gaps with `task="imputation"`.

        The arguments are those of `Predictor.predict`.
        """
        check_names(settings, {*DATA_SETTINGS, "coverage"} - _FOR_TRAINING, "for new data")
        source, probe = build_data_and_probe(data, None, None, settings)
        if probe is None or probe.base_head is None:
            raise InputError(_NO_BASE_TASK)
        split, schema = read_for_model(self.model, source)
        tables = probe.answerer(self.model, schema)(split)
        return as_frame(with_warnings(self.model, tables, split, schema), (), data)

    def _fitted_probe(self) -> Probe:
        raise InputError(_NO_BASE_TASK)


@naming_arguments()
def fit(
    data: Any,
    y: Any = None,
    *,
    max_steps: int | None = None,
    seed: int = 0,
    fine_tune: bool | None = None,
    pretrained: str | Path | None = None,
    model_params: Mapping[str, Any] | None = None,
    accelerator: str = "auto",
    probe: Probe | None = None,
    folds: int | None = None,
    **settings: Any,
) -> Predictor:
    """Do what `plants fit` does, on one device and without writing a file.

    Like it, this holds a part of the data out for testing, unless `test_fraction` is 0.

    Args:
        data: A path, a DataFrame, an array, a list of arrays, a DataModule or a DataLoader.
            A DataFrame's index counts as a column if it has a name or holds dates.
        y: The labels of arrays, in any form that `ArrayDataModule` takes.
        max_steps: Of pretraining. Unset, they follow the size of the data.
        seed: Decides the first weights, the crops and the masks. PyTorch's own is left alone.
        fine_tune: With labels, whether to fine-tune a copy of the model for the answers. Unset,
            it does unless a few series of each class have labels among many that have none.
        pretrained: A checkpoint whose weights to start from.
        model_params: Arguments of `PLanTS` that replace the task's defaults.
        accelerator: Lightning's name for the device to train on.
        probe: One whose head is to answer, in place of the task's.
        folds: Also cross-validate in this many folds, for `Predictor.fold_results`. Nothing is
            then held out for testing, unless `test_fraction` says so.
        settings: The `--data` flags by their bare names, such as `label_column` or `horizons`;
            and those of `clusters`, `neighbours`, `coverage`, `false_alarm_rate`, `causal` and
            `window` that the task has.

    Raises:
        InputError: If the data cannot be read or learned from, or a setting does not suit it.

    Example:
        >>> sizes = np.tile([1, 5], 10)
        >>> x = sizes[:, None, None] * np.random.default_rng(0).normal(size=(20, 30, 1))
        >>> fit(x, sizes, max_steps=2).predict(x[:4])["prediction"].tolist()
        [1, 5, 1, 5]
    """
    stages = checked({"max_steps": max_steps, "seed": seed, "fine_tune": fine_tune}, Recipe)
    recipe = Recipe(pretrained, model_params, accelerator, shows_bars=True, **stages)
    if folds is not None and not is_lightning_data(data):
        settings.setdefault("test_fraction", 0.0)
    datamodule, probe = build_data_and_probe(data, y, probe, settings)
    scored = None if folds is None else check_folds(probe, datamodule, folds)
    model, checkpoint = recipe.pretrain(datamodule)
    if probe is not None:
        recipe.fit_head(model, datamodule, probe)

    reading = reading_settings(datamodule)
    config = {"seed_everything": recipe.seed, "fine_tune": recipe.fine_tune}
    checkpoint[KEY]["config"] = shareable(config | run_config(reading, probe))
    labels = data if y is None and isinstance(data, pd.DataFrame) else y
    checkpoint[KEY][_TEXT_CLASSES] = holds_as_text(labels, datamodule.schema.classes)
    predictor = Predictor(model, probe, checkpoint, reading or {})
    if scored and folds:
        report = recipe.cross_validate(model, datamodule, scored, folds)
        logger.info("\n".join([*report.headline, *report.notes]))
        tables = report.tables.items()
        predictor.fold_results = {name: as_frame(pieces, (), data) for name, pieces in tables}
    return predictor


@naming_arguments()
def load(
    path: str | Path,
    *,
    trust_checkpoint: bool = False,
    probe: Probe | None = None,
    **arguments: Any,
) -> Predictor:
    """Open a checkpoint on the CPU, as safely as the command line does.

    Args:
        path: A run's last.ckpt, a file from `Predictor.save`, or "base" for the shipped model.
        trust_checkpoint: Build any class that it names, which runs that class's code.
        probe: One whose head is to answer, if the run had a probe of your own.
        arguments: Of `PLanTS`, such as a new instance of a custom `state_encoder`.

    Raises:
        InputError: If the file is not ours, is damaged, or names a class that is not trusted.
    """
    checkpoint = read_checkpoint(checkpoint_path(path))
    passed = [f"model.{name}" for name in arguments] + ["probe"] * (probe is not None)
    inheritance = Inheritance(checkpoint, Trust(dict.fromkeys(passed, ()), trust_checkpoint))
    run = inheritance.settings(resuming=False, new_data=FILE_DATA, new_limit=False)
    saved = {
        name.removeprefix("model."): value
        for name, value in run.items()
        if name.startswith("model.")
    }
    with torch.random.fork_rng(devices=[]):
        model = built({"class_path": "plants_lightning.PLanTS", "init_args": saved | arguments})
    model.on_load_checkpoint(checkpoint)
    try:
        model.load_state_dict(checkpoint["state_dict"])
    except RuntimeError as error:
        raise InputError(f"The weights in {path} do not fit the model. {error}") from error

    if model.averaged.folded:
        return BasePredictor(model, None, without_run(checkpoint), {})
    task = model.schema.task if model.schema else NO_TASK.name
    if probe is None and "probe" in run:
        probe = built(run["probe"], Probe)
    elif probe is None and task in PROBES:
        probe = default_probe(task, checkpoint)()
    if probe is not None:
        probe.check_task(task)
        probe.restore_head(checkpoint, model, lambda: None)
    reading = run.get("data", {}).get("init_args", {})
    if "data" in run:
        with suppress(RefusedSettingError):  # a setting was withheld, and the rest may need it
            reading = (inheritance.training_data() or {}).get("init_args", {})
    return Predictor(model, probe, checkpoint, reading, inheritance)
