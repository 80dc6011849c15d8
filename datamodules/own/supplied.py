"""What `FileDataModule` and `ArrayDataModule` share: from the user's data to a corpus."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from numbers import Integral
from typing import Any, Literal, cast

import numpy as np

from plants_lightning.data import Schema, Split
from plants_lightning.data.channel_statistics import summarise_channels
from plants_lightning.data.mapped import blocks
from plants_lightning.data.shortfall import Shortfall
from plants_lightning.errors import InputError, check_choice, listed
from plants_lightning.tasks import (
    ANOMALY,
    FORECASTING,
    NO_TASK,
    TASKS,
    StepFlags,
    StepStates,
    task_named,
)

from ..base import Corpus, TimeSeriesDataModule
from ..readers.label_values import all_classes
from ..readers.names import name_key
from ..readers.notes import Notes
from ..readers.other_device import read_other_device
from ..readers.request import Request
from ..readers.source import Source
from .forecast_roles import ForecastRoles, report_roles
from .holdout import Holdout, Splits

PartName = Literal["train", "val", "test", "unlabelled"]
_ROLES_NEED_HORIZONS = (
    "--data.targets and --data.known_columns are for forecasts: add --data.horizons. For a "
    "number to predict for each series or step, use --data.target_column."
)


class SuppliedDataModule(TimeSeriesDataModule):
    """A subclass only says how to read the data, and any other parts that came with it.

    Attributes:
        notes: How the data was understood, as it was logged.
        column_names: What the flags call the channels of a table that gives them no names.
        shortfall: What the data lacks beside the training data, if it is another device's.
    """

    shortfall, _other_device = Shortfall(), False

    def __init__(
        self,
        request: Request,
        horizons: Sequence[int] | int | None,
        holdout: Holdout,
        roles: ForecastRoles | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self._horizons, self._holdout = _checked_horizons(horizons), holdout
        task = _checked_task(request.task, self._horizons)
        self._roles = roles or ForecastRoles()
        if holdout.normal_steps is not None:
            if task is not None and not isinstance(task_named(task).labels, StepFlags):
                raise InputError(f"normal_steps is for anomalies, but the task is {task!r}.")
            task = task or ANOMALY.name
        self._request = replace(
            request,
            task=task,
            forecast_channels=self._roles.targets,
            known_channels=self._roles.known,
        )
        self.notes = Notes()
        self.column_names: tuple[str, ...] = ()

    @abstractmethod
    def read_part(self, name: PartName, request: Request) -> Source | None:
        """The data given for "train", "val", "test" or "unlabelled", if any."""

    def read(self) -> Corpus:
        """Read the data and settle its task and classes. Splits are made on first use.

        Raises:
            InputError: If the data cannot be read, or does not suit the task or the model.
        """
        self.notes = Notes()
        request = self._request.for_model(self.expected)
        if self.channels_only:
            request = replace(self._request, expected=self.expected)
        elif self.expected and self._horizons not in ((), self.expected.horizons):
            raise InputError(
                f"The model was trained for the horizons {list(self.expected.horizons)}. To "
                f"forecast {list(self._horizons)}, fit again with those --data.horizons."
            )
        trained_on = None if self.channels_only else self.expected
        if self._roles and not (self._horizons or (trained_on and trained_on.horizons)):
            raise InputError(_ROLES_NEED_HORIZONS)
        data = self._read_own(request, trained_on)
        self.column_names = data.column_names
        roles = self._roles.renamed(dict(zip(data.column_names, data.channels, strict=False)))
        if roles and trained_on:
            roles.check_same(trained_on)
        parts = _Parts(
            data,
            read_part=self.read_part,
            request=request.like(data.channel_schema(), data.labels),
            horizons=self._horizons,
            holdout=self._holdout,
            roles=roles,
            trained_on=trained_on,
            notes=self.notes,
        )
        self._report(parts.schema)
        if data.labels and data.labels.target_names and not trained_on:
            self._report_wild_targets(data.labels.target_names, np.vstack(list(data.labels.values)))
        train, val, test = (partial(parts.get, index) for index in range(3))
        return Corpus(parts.schema, train, val, test, parts.whole, parts.unlabelled)

    def _read_own(self, request: Request, trained_on: Schema | None) -> Source:
        read = cast(Callable[[Request], Source], partial(self.read_part, "train"))
        if not self._other_device:
            return read(request)
        if trained_on is None:
            raise InputError("--data.other_device is for the answers of a trained model.")
        source, self.shortfall = read_other_device(read, request, trained_on, self.notes)
        return source

    def _report(self, schema: Schema) -> None:
        classes = schema.classes
        self.notes.info(f"Task: {schema.task}.")
        report_roles(schema, self.notes)
        if classes:
            self.notes.info(f"Classes: {listed(classes)}.")
        keys = Counter(map(name_key, classes))
        if alike := [name for name in classes if keys[name_key(name)] > 1]:
            self.notes.warn(f"{listed(alike)} differ only in case or spacing, and stay apart.")

    def _report_wild_targets(self, names: tuple[str, ...], values: np.ndarray) -> None:
        for name, wild in zip(names, summarise_channels([values]).wild, strict=True):
            if not np.isnan(wild):
                self.notes.warn(
                    f"The target {name!r} has a few wild values, such as {wild:.6g}, which pull "
                    "every prediction. If they are errors or mean unknown, leave them empty."
                )

    def _check_against(self, trained_on: Schema, found: Schema) -> None:
        """The readers have already converted or refused each series."""


class _Parts:
    """Splits made on first use, so that `predict` never fails for want of them."""

    def __init__(
        self,
        data: Source,
        read_part: Callable[[PartName, Request], Source | None],
        request: Request,
        horizons: tuple[int, ...],
        holdout: Holdout,
        roles: ForecastRoles,
        trained_on: Schema | None,
        notes: Notes,
    ) -> None:
        self._read_part, self._request = read_part, request
        self._holdout, self._notes, self._groups = holdout, notes, data.groups
        self.schema = trained_on or roles.applied(
            _schema(data, self._given, request.task, horizons)
        )
        whole = self._as_split(data)
        self.whole = replace(whole, normal_steps=holdout.normal_counts(whole))

    def get(self, index: int) -> Any:
        return self._splits[index]

    def unlabelled(self) -> Split | None:
        request = replace(self._request, task=NO_TASK.name, labels_optional=True, labels_from=None)
        source = self._read_part("unlabelled", request)
        tails = self._tails()
        if source is None:
            return tails
        split = self._as_split(replace(source, labels=None))
        self._notes.info(f"Unlabelled series for pretraining: {len(split):,}.")
        _, val, test = self._splits
        held_out = {_fingerprint(x) for part in (val, test) if part for x in part.series}
        if repeats := [i for i, x in enumerate(split.series) if _fingerprint(x) in held_out]:
            self._notes.warn(
                f"The unlabelled series {listed(map(split.name, repeats), 5)} are also held out "
                "for scoring. Pretraining on them may flatter the scores: remove them."
            )
        return split.followed_by(tails) if tails else split

    def _tails(self) -> Split | None:
        """What comes after the last label of recordings that were held out by their labels."""
        _, val, test = self._splits
        parts = [part for part in (val, test) if part and part.starts is not None]
        if not parts or not isinstance(task_named(self.schema.task).labels, StepStates):
            return None
        pairs = zip(self.whole.series, parts[-1].lengths(), strict=True)
        tails = [values[end:] for values, end in pairs if not np.isnan(values[end:]).all()]
        return Split(tails) if tails else None

    @cached_property
    def _given(self) -> list[Source | None]:
        return [self._read_part(name, self._request) for name in ("val", "test")]

    @cached_property
    def _splits(self) -> Splits:
        val, test = (self._as_split(source) if source else None for source in self._given)
        for source in filter(None, self._given):
            if shared := sorted(set(source.groups or ()) & set(self._groups or ())):
                self._notes.warn(
                    f"The groups {listed(shared, 5)} are in the training data and in the held-out "
                    "data too, which may flatter the scores."
                )
        return self._holdout.split(self.schema, self.whole, val, test, self._notes, self._groups)

    def _as_split(self, source: Source) -> Split:
        if source.labels:
            source = replace(source, labels=source.labels.recoded(self.schema.classes, self._notes))
        split = source.as_split()
        empty = [split.name(i) for i, values in enumerate(split.series) if _is_empty(values)]
        if empty:
            raise InputError(
                f"Series {listed(empty, 5)} has no values, only missing ones. Remove it."
            )
        return split


def _is_empty(values: np.ndarray) -> bool:
    return all(np.isnan(block).all() for block in blocks(values))


def _fingerprint(values: np.ndarray) -> int:
    return hash(values.tobytes())


def _schema(
    data: Source, supplied: list[Source | None], task: str | None, horizons: tuple[int, ...]
) -> Schema:
    labels = [source.labels for source in (data, *supplied) if source and source.labels]
    # Training data for anomalies is often all normal, and so comes without flags.
    if task is None:
        task = labels[0].task if labels else NO_TASK.name
    record = task_named(task)
    if record.needs_labels and data.labels is None:
        flag = "target_column" if record.has_targets else "label_column"
        raise InputError(
            f"The task {task!r} needs labels for the training data. Name their column with "
            f"--data.{flag} and see that it is not empty, or give y."
        )
    if any(part.task != task for part in labels):
        raise InputError("The validation and test data have different kinds of label. Use one.")
    recording = len(data) == 1 or record.recording
    classes = all_classes(part.classes for part in labels)
    return replace(
        data.channel_schema(),
        task=task,
        recording=recording,
        classes=classes,
        horizons=horizons,
        target_names=_target_names(data),
    )


def _target_names(data: Source) -> tuple[str, ...]:
    if data.labels is None or not data.labels.target_names:
        return ()
    names, unknown = (
        data.labels.target_names,
        np.isnan(np.vstack(list(data.labels.values))).all(axis=0),
    )
    if empty := [names[position] for position in np.flatnonzero(unknown)]:
        raise InputError(f"No series has a value of the target {listed(empty)}. Leave it out.")
    return names


def _checked_horizons(horizons: Sequence[int] | int | None) -> tuple[int, ...]:
    if horizons is None:
        return ()
    steps = [horizons] if isinstance(horizons, int) else list(horizons)
    if not all(isinstance(step, Integral) and step >= 1 for step in steps):
        raise InputError(f"horizons must be whole numbers of steps, from 1; got {horizons}.")
    return tuple(sorted({int(step) for step in steps}))


def _checked_task(task: str | None, horizons: tuple[int, ...]) -> str | None:
    # The parser takes any name, since a task may be registered by a module that it loads later.
    check_choice("task", task, (*TASKS, None))
    if task is None:
        return FORECASTING.name if horizons else None
    if horizons and not TASKS[task].uses_horizons:
        raise InputError(f"horizons are for forecasting, but the task is {task!r}. Drop one.")
    if TASKS[task].uses_horizons and not horizons:
        raise InputError(
            f"{task.capitalize()} needs the steps ahead, as in --data.horizons '[24, 48]'."
        )
    return task
