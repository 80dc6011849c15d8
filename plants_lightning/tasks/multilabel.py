"""Any number of labels for each series."""

from .label_kinds import LabelSet
from .record import Defaults, TaskRecord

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
            "alpha": 0.9,
            "exits": 3,
            "state_channels": 384,
        },
    ),
)
