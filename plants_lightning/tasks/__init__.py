"""What sets one task apart from another, as a table of records.

Other code looks a record up with `task_named` and asks it; it never compares task names. The
file readers use this package, so it imports neither torch nor the datamodules and callbacks.
"""

from .anomaly import ANOMALY
from .classification import CLASSIFICATION
from .clustering import CLUSTERING
from .forecasting import FORECASTING
from .label_kinds import LabelKind, LabelSet, LabelSource, OneClass, StepFlags, StepStates, Targets
from .multilabel import MULTILABEL
from .record import Cut, Defaults, HoldoutRule, TaskRecord, Tuning
from .regression import REGRESSION
from .states import STATES
from .table import TASKS, register_task, task_named
from .unlabelled import NO_TASK

__all__ = [
    "ANOMALY",
    "CLASSIFICATION",
    "CLUSTERING",
    "FORECASTING",
    "MULTILABEL",
    "NO_TASK",
    "REGRESSION",
    "STATES",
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
    "Targets",
    "TaskRecord",
    "Tuning",
    "register_task",
    "task_named",
]
