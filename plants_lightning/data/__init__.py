"""The types through which datamodules, heads and callbacks meet, and plain work on series."""

from .schema import Schema, Task, numbered_channels
from .split import UNLABELLED, Series, Split, SplitName, SplitSource

__all__ = [
    "UNLABELLED",
    "Schema",
    "Series",
    "Split",
    "SplitName",
    "SplitSource",
    "Task",
    "numbered_channels",
]
