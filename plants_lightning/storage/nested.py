"""Keeping the state of fine-tuning inside the checkpoint of the model that it started from.

A run so has one file, which opens as the pretrained model and resumes either stage.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .checkpoints import KEY, AtomicCheckpointIO, load_weights_only

_ENTRY = "fine_tuning"


def nested_in(checkpoint: Mapping[str, Any]) -> dict[str, Any] | None:
    """The Lightning checkpoint of fine-tuning that one of ours holds, if any."""
    nested = checkpoint[KEY].get(_ENTRY)
    return nested if isinstance(nested, dict) else None


def progress_of(checkpoint: Mapping[str, Any]) -> tuple[int, int]:
    """The steps of pretraining and of fine-tuning that a checkpoint has behind it."""
    return checkpoint["global_step"], (nested_in(checkpoint) or {}).get("global_step", 0)


class NestedCheckpointIO(AtomicCheckpointIO):
    """Saves each checkpoint inside a copy of `outer`, and loads it from there."""

    def __init__(self, outer: Mapping[str, Any]) -> None:
        super().__init__()
        self.outer = outer

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: str | Path, storage_options: Any = None
    ) -> None:
        whole = {**self.outer, KEY: {**self.outer.get(KEY, {}), _ENTRY: checkpoint}}
        super().save_checkpoint(whole, path, storage_options)

    def load_checkpoint(self, path: str | Path, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return load_weights_only(path)[KEY][_ENTRY]
