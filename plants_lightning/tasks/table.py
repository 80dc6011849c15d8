"""The table of tasks."""

from collections.abc import Mapping
from types import MappingProxyType

from plants_lightning.errors import InputError

from .anomaly.record import ANOMALY
from .clustering.record import CLUSTERING
from .forecasting.record import FORECASTING
from .imputation.record import IMPUTATION
from .label_kinds import OneClass
from .record import TaskRecord
from .series.record import CLASSIFICATION, MULTILABEL, REGRESSION
from .states.record import STATES
from .step_regression.record import STEP_REGRESSION

NO_TASK = TaskRecord("none", holdout=None)
"""Embeddings alone, for data without labels or horizons."""

# `plants_lightning.data.Task` lists the same names, for type checkers and for --help.
_BUILT_IN = (
    CLASSIFICATION,
    MULTILABEL,
    FORECASTING,
    ANOMALY,
    STATES,
    REGRESSION,
    CLUSTERING,
    IMPUTATION,
    STEP_REGRESSION,
    NO_TASK,
)
_records = {record.name: record for record in _BUILT_IN}

TASKS: Mapping[str, TaskRecord] = MappingProxyType(_records)
"""The built-in and the registered tasks, by name."""


def task_named(name: str) -> TaskRecord:
    """The record of a task.

    A datamodule and a probe of the user's own may agree on a name without registering it. Such
    a task is taken to have a class for each series, if it has labels, and the usual defaults.
    """
    if name in TASKS:
        return TASKS[name]
    return TaskRecord(name, labels=OneClass())


def register_task(record: TaskRecord) -> None:
    """Let the datamodules and `--data.task` take a task of your own.

    Call it in the module that defines the task's probe, so that `--probe` brings the task
    along. A later record replaces an earlier one of the same name, as when a notebook's cell
    runs again.

    Raises:
        InputError: If a built-in task has that name.
    """
    if any(record.name == built_in.name for built_in in _BUILT_IN):
        raise InputError(f"The task {record.name!r} is built in. Give yours another name.")
    _records[record.name] = record
