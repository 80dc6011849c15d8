"""One class for each series."""

from .label_kinds import OneClass
from .record import TaskRecord

CLASSIFICATION = TaskRecord("classification", labels=OneClass(), needs_labels=True)
