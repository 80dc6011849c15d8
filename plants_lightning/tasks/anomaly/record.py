"""An alarm at the steps that are not normal."""

from plants_lightning.tasks.label_kinds import StepFlags
from plants_lightning.tasks.record import Cut, HoldoutRule, TaskRecord

# It needs no labels: training data is often all normal, and so comes without flags.
ANOMALY = TaskRecord(
    "anomaly",
    labels=StepFlags(),
    recording=True,
    holdout=HoldoutRule(Cut.TIME, test_fraction=0.5),
)
