"""One class for each series."""

from .label_kinds import OneClass
from .record import TaskRecord, Tuning

CLASSIFICATION = TaskRecord(
    "classification",
    labels=OneClass(),
    needs_labels=True,
    tuning=Tuning(crop_length=512, network_share=0.25, warped_share=0.5),
)
