"""Any number of labels for each series."""

from .label_kinds import LabelSet
from .record import Defaults, TaskRecord, Tuning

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
