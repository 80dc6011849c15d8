"""Everything that decides how a file is read."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, get_args

from plants_lightning.data import Schema
from plants_lightning.data.calendar import time_zone
from plants_lightning.data.time_step import TimeStep
from plants_lightning.errors import InputError, check_choice, check_range
from plants_lightning.tasks import (
    NO_TASK,
    TASKS,
    TaskRecord,
    task_named,
)

from .cadence import is_rate
from .dialect import Dialect
from .label_values import Labels, match_targets
from .notes import Notes
from .roles import Columns

Layout = Literal["channels_last", "channels_first", "univariate", "wide", "periods"]
Duplicates = Literal["error", "first", "last", "mean", "keep"]
Gaps = Literal["fill", "keep", "zero", "hold"]
OtherStep = Literal["mean", "sum", "first", "keep"]
MAX_MEGABYTES = 2000.0
_CALENDAR_STEPS = {
    "W": TimeStep(7 * 86_400),
    **dict.fromkeys(("MS", "ME"), TimeStep(1, "months")),
    **dict.fromkeys(("QS", "QE"), TimeStep(3, "months")),
    **dict.fromkeys(("YS", "YE"), TimeStep(12, "months")),
}


@dataclass(frozen=True)
class Timeline:
    """The fields are the arguments of `FileDataModule` of the same names.

    Raises:
        InputError: A choice or the time zone is unknown; the message names its flag.
    """

    duplicates: Duplicates = "error"
    gaps: Gaps | None = None
    timezone: str | None = None
    other_step: OtherStep | None = None
    resample: str | None = None

    def __post_init__(self) -> None:
        check_choice("--data.duplicates", self.duplicates, get_args(Duplicates))
        check_choice("--data.gaps", self.gaps, (*get_args(Gaps), None))
        check_choice("--data.other_step", self.other_step, (*get_args(OtherStep), None))
        if self.timezone is not None:
            try:
                time_zone(self.timezone)
            except ValueError:
                raise InputError(
                    f"--data.timezone {self.timezone!r} is unknown. Use a name like Europe/Paris."
                ) from None
        if self.new_step and self.other_step == "keep":
            raise InputError("--data.resample merges rows, so --data.other_step cannot be keep.")
        if (
            self.other_step
            and (self.gaps, self.other_step) != ("zero", "sum")
            and self.are_gaps_meant
        ):
            raise InputError(
                f"--data.gaps {self.gaps} says how rows are merged. Drop --data.other_step."
            )

    @property
    def are_gaps_meant(self) -> bool:
        """Whether the user says what value an absent row stands for."""
        return self.gaps in ("zero", "hold")

    @property
    def sets_step(self) -> bool:
        """Whether all series are to be put on one step, however few of the steps have rows."""
        return self.resample is not None or self.are_gaps_meant

    @property
    def new_step(self) -> TimeStep | None:
        """The step that `resample` names, in the spelling of pandas' frequencies."""
        if self.resample is None:
            return None
        from pandas.tseries.frequencies import to_offset

        with suppress(ValueError):
            offset = to_offset(self.resample)
            unit = _CALENDAR_STEPS.get(offset.name.partition("-")[0])
            step = unit or TimeStep(offset.base.nanos / 1e9)
            if offset.n > 0:
                return replace(step, size=float(f"{offset.n * step.size:.12g}"))
        raise InputError(
            f"--data.resample {self.resample!r} is no step. Use one like 100ms, 15min, 1h, 1D, W, "
            "or MS, QS and YS for months, quarters and years."
        )


@dataclass(frozen=True)
class Caching:
    """When a folder goes into a memory-mapped cache.

    Attributes:
        wanted: None leaves it to the folder's size.
        folder: Where the cache goes. Unset, the cache folder.
        limits_folders: Whether the user set `max_megabytes`, which then refuses a larger folder.
    """

    wanted: bool | None = False
    folder: str | Path | None = None
    limits_folders: bool = True


@dataclass(frozen=True)
class Request:
    """What the user asked for, and what a trained model needs of the data.

    Attributes:
        task: What the labels are for; None lets them decide.
        expected: The channels that the data must have.
        labels_optional: Whether labels that do not suit the task are dropped, not refused.
        target_names: The targets to read, in this order. Unset, those that the data has.
        sample_rate: Rows a second, for data whose own times are absent or too coarse.
        anomaly_values: The labels or annotations that count as anomalous.
        labels_from: A table with a row for each series, or "folders".
        forecast_channels: The channels that the user named to be forecast.
        known_channels: Those whose future is known.
    """

    dialect: Dialect = field(default_factory=Dialect)
    columns: Columns = field(default_factory=Columns)
    timeline: Timeline = field(default_factory=Timeline)
    layout: Layout | None = None
    max_megabytes: float = MAX_MEGABYTES
    task: str | None = None
    expected: Schema | None = None
    labels_optional: bool = False
    target_names: tuple[str, ...] = ()
    sample_rate: float | None = None
    anomaly_values: tuple[str, ...] = ()
    labels_from: str | None = None
    forecast_channels: tuple[str, ...] = ()
    known_channels: tuple[str, ...] = ()
    caching: Caching = field(default_factory=Caching)

    def __post_init__(self) -> None:
        check_choice("layout", self.layout, (*get_args(Layout), None))
        check_range("--data.max_megabytes", self.max_megabytes, 0)
        if self.sample_rate is not None and not is_rate(self.sample_rate):
            raise InputError(
                f"--data.sample_rate must be a positive number of rows a second; got "
                f"{self.sample_rate}."
            )

    @property
    def task_record(self) -> TaskRecord:
        """That of the task. While it is unset, one that has no labels and needs nothing."""
        return task_named(self.task) if self.task else NO_TASK

    @property
    def kept_channels(self) -> tuple[str, ...]:
        """Columns that stay channels, whatever they look like."""
        return (*self.forecast_channels, *self.known_channels)

    @property
    def rows_are_series(self) -> bool:
        """Whether the user said that time runs along the rows of a table."""
        return self.layout not in (None, "channels_last", "periods")

    def for_model(self, schema: Schema | None) -> "Request":
        """The request for data that a model trained on `schema` will be applied to."""
        if schema is None:
            return self
        return replace(
            self,
            task=schema.task,
            expected=schema,
            labels_optional=True,
            target_names=schema.target_names,
        )

    def like(self, found: Schema, labels: Labels | None) -> "Request":
        """The request for more data, which must match some that had these channels and labels."""
        of_data = {name: getattr(found, name) for name in ("time_step", "units", "calendar")}
        expected = replace(self.expected or found, **of_data)
        task = labels.task if labels else self.task
        targets = self.target_names or (labels.target_names if labels else ())
        return replace(self, task=task, expected=expected, target_names=targets)

    def check_channels(self, count: int, origin: object) -> None:
        """Raise `InputError` if `origin` has more channels than the user allows."""
        if count > self.dialect.max_channels:
            raise InputError(
                f"{origin} has {count:,} channels; the limit is {self.dialect.max_channels:,}. "
                "Choose some with --data.channels, or raise --data.max_channels."
            )

    def read_labels(self, read: Callable[[], Labels | None], notes: Notes) -> Labels | None:
        """The labels from `read`, if the task has a use for them.

        Raises:
            InputError: If they cannot be read or suit another task, unless `labels_optional`.
        """
        if self.task and self.task_record.labels is None:
            return None
        try:
            labels = read()
            if labels and labels.target_names:
                labels = self._wanted_targets(labels, notes)
            return None if labels is None else self._for_task(labels)
        except InputError as error:
            if not self.labels_optional:
                raise
            notes.warn(f"The labels were ignored. {error}")
            return None

    def _wanted_targets(self, labels: Labels, notes: Notes) -> Labels | None:
        record = task_named(self.task or labels.task)
        if not (record.needs_labels or record.has_targets):
            notes.warn(f"The task {self.task!r} has no use for targets, so they were ignored.")
            return None
        return match_targets(labels, self.target_names, notes) if self.target_names else labels

    def _for_task(self, labels: Labels) -> Labels:
        if self.task is None or self.task == labels.task:
            return labels
        if labels.task == self.task_record.stepwise and not self.labels_optional:
            return labels  # no trained model has settled the task yet
        # Readers name labels after the built-in task of their form, which another may share.
        if self.task in TASKS and isinstance(TASKS[self.task].labels, type(labels.kind)):
            return replace(labels, task=self.task)
        raise InputError(
            f"The labels are for the task {labels.task!r}, not {self.task!r}. Change the task or "
            "the labels."
        )
