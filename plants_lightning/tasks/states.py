"""The state that a recording is in at each step."""

from .label_kinds import StepStates
from .record import Cut, HoldoutRule, TaskRecord, Tuning

STATES = TaskRecord(
    "states",
    labels=StepStates(),
    recording=True,
    holdout=HoldoutRule(Cut.SERIES_OR_TIME),
    tuning=Tuning(crop_length=256, network_share=0.5, least_steps=400, mixing=0.2, offset=0.2),
)
