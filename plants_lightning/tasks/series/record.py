"""The tasks with one answer for each series: a class, a set of labels, or numbers."""

from dataclasses import replace

from plants_lightning.tasks.label_kinds import LabelSet, OneClass, Targets
from plants_lightning.tasks.record import SERIES_DEFAULTS, Defaults, TaskRecord, Tuning

CLASSIFICATION = TaskRecord(
    "classification",
    labels=OneClass(),
    needs_labels=True,
    series_defaults=replace(SERIES_DEFAULTS, least_steps_with_labels=100),
    tuning=Tuning(crop_length=512, network_share=0.25, warped_share=0.5),
)
MULTILABEL = TaskRecord(
    "multilabel",
    labels=LabelSet(),
    needs_labels=True,
    series_defaults=Defaults(
        crop_length=256,
        model={
            "causal": False,
            "mask_probability": 0.0,
            "distance_weight": 0.0,
            "standardise_transitions": False,
            "alpha": 0.9,
            "state_channels": 384,
            "schedule": "cosine",
            "averaging_power": 3.0,
            "learning_rate": 3e-3,
        },
    ),
    tuning=Tuning(crop_length=256, network_share=0.5, gain=0.2, mixing=0.3),
)
# A target may be an amplitude or a speed, so fine-tuning varies neither.
REGRESSION = TaskRecord(
    "regression",
    labels=Targets(),
    needs_labels=True,
    tuning=Tuning(crop_length=512, network_share=0.25),
    stepwise="step_regression",
)
