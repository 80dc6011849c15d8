"""A cluster for each series, found without labels."""

from plants_lightning.tasks.label_kinds import OneClass
from plants_lightning.tasks.record import HoldoutRule, TaskRecord

# Labels, if there are any, only score the clusters.
CLUSTERING = TaskRecord("clustering", labels=OneClass(), holdout=HoldoutRule(needs_labels=True))
