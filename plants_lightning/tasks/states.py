"""The state that a recording is in at each step."""

from .label_kinds import StepStates
from .record import Cut, HoldoutRule, TaskRecord

STATES = TaskRecord(
    "states", labels=StepStates(), recording=True, holdout=HoldoutRule(Cut.SERIES_OR_TIME)
)
