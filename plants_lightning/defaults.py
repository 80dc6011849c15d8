"""One set of defaults for each task, chosen on training and validation data."""

from .data import Schema

BATCH_SIZE = 16


def crop_length_for(schema: Schema) -> int:
    return 256 if schema.recording or schema.task == "multilabel" else 512
