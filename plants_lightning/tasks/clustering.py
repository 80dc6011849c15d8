"""A cluster for each series, found without labels."""

from .label_kinds import OneClass
from .record import HoldoutRule, TaskRecord

# Labels, if there are any, only score the clusters.
CLUSTERING = TaskRecord("clustering", labels=OneClass(), holdout=HoldoutRule(needs_labels=True))
