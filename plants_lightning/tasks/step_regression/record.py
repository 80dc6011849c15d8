"""A number, or several, for each step."""

from plants_lightning.tasks.label_kinds import StepTargets
from plants_lightning.tasks.record import Cut, HoldoutRule, TaskRecord

ENOUGH_SERIES = 3
"""From this many on, whole series are held out, and how far one has come from its start counts."""

STEP_REGRESSION = TaskRecord(
    "step_regression",
    labels=StepTargets(),
    needs_labels=True,
    recording=True,
    holdout=HoldoutRule(Cut.SERIES_OR_TIME, enough_series=ENOUGH_SERIES),
)
