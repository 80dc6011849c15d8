"""A value for each missing step."""

from plants_lightning.tasks.record import HoldoutRule, TaskRecord

# Nothing is fitted, so the test hides steps of the same data.
IMPUTATION = TaskRecord(
    "imputation", recording=True, holdout=HoldoutRule(needs_labels=True), keeps_digits=True
)
