"""One number, or several, for each series."""

from .label_kinds import Targets
from .record import TaskRecord

REGRESSION = TaskRecord("regression", labels=Targets(), needs_labels=True)
