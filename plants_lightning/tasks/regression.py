"""One number, or several, for each series."""

from .label_kinds import Targets
from .record import TaskRecord, Tuning

# A target may be an amplitude or a speed, so fine-tuning varies neither.
REGRESSION = TaskRecord(
    "regression",
    labels=Targets(),
    needs_labels=True,
    tuning=Tuning(crop_length=512, network_share=0.25),
)
