"""Embeddings alone, for data without labels or horizons."""

from .record import TaskRecord

NO_TASK = TaskRecord("none", holdout=None)
