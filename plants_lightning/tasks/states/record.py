"""The state that a recording is in at each step."""

from dataclasses import replace

from plants_lightning.tasks.label_kinds import StepStates
from plants_lightning.tasks.record import RECORDING_DEFAULTS, Cut, HoldoutRule, TaskRecord, Tuning

STATES = TaskRecord(
    "states",
    labels=StepStates(),
    recording=True,
    holdout=HoldoutRule(Cut.SERIES_OR_TIME),
    # Finding states without labels is the one task that these two additions helped.
    recording_defaults=replace(
        RECORDING_DEFAULTS,
        model={
            **RECORDING_DEFAULTS.model,
            "distance_weight": 0.15,
            "standardise_transitions": True,
        },
    ),
    tuning=Tuning(crop_length=256, network_share=0.5, least_steps=400, mixing=0.2, offset=0.2),
)
