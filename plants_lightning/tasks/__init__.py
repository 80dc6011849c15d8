"""What sets one task apart from another, as a table of records.

Other code looks a record up with `task_named` and asks it; it never compares task names. The
file readers use this package, so it imports neither torch nor the datamodules and callbacks.
"""

from .anomaly.record import ANOMALY
from .clustering.record import CLUSTERING
from .forecasting.record import FORECASTING
from .label_kinds import (
    LabelKind,
    LabelSet,
    LabelSource,
    OneClass,
    StepFlags,
    StepStates,
    StepTargets,
    Targets,
)
from .record import Cut, Defaults, HoldoutRule, TaskRecord, Tuning
from .series.record import CLASSIFICATION, MULTILABEL, REGRESSION
from .states.record import STATES
from .step_regression.record import STEP_REGRESSION
from .table import NO_TASK, TASKS, register_task, task_named

__all__ = [
    "ANOMALY",
    "CLASSIFICATION",
    "CLUSTERING",
    "FORECASTING",
    "MULTILABEL",
    "NO_TASK",
    "REGRESSION",
    "STATES",
    "STEP_REGRESSION",
    "TASKS",
    "Cut",
    "Defaults",
    "HoldoutRule",
    "LabelKind",
    "LabelSet",
    "LabelSource",
    "OneClass",
    "StepFlags",
    "StepStates",
    "StepTargets",
    "Targets",
    "TaskRecord",
    "Tuning",
    "register_task",
    "task_named",
]
