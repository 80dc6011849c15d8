"""Bringing checkpoints of earlier formats up to the current one, in memory."""

from collections.abc import Callable
from typing import Any

import torch

from plants_lightning.data import Schema

from .learned import Learned

KEY = "plants"


def _from_format_1(checkpoint: dict[str, Any]) -> None:
    """Format 2 keeps the seed, the step count and the schema in the state dict."""
    section, state = checkpoint[KEY], checkpoint["state_dict"]
    schema = Schema.from_dict(section["schema"]) if section["schema"] else None
    state.update(Learned(section["seed"], checkpoint["global_step"], schema).to_state())
    for key in [key for key in state if key.startswith("objective.heads.")]:
        term, _, parameter = key.removeprefix("objective.heads.").partition(".")
        state[f"objective.terms.{term}.head.{parameter}"] = state.pop(key)
    if not state["averaged.spreads"].isfinite().all():  # left by an overflow in float16
        state["averaged.spreads"] = torch.ones_like(state["averaged.spreads"])
    if section.get("config") and checkpoint.get("optimizer_states"):
        # A resumed run of the command line may have recorded values that it did not use.
        used = checkpoint["optimizer_states"][0]["param_groups"][0]
        checkpoint["hyper_parameters"] |= {
            "learning_rate": used.get("initial_lr", used["lr"]),
            "weight_decay": used["weight_decay"],
        }


_MIGRATIONS: dict[int, Callable[[dict[str, Any]], None]] = {1: _from_format_1}
FORMAT_VERSION = max(_MIGRATIONS) + 1


def migrate(checkpoint: dict[str, Any]) -> None:
    """Bring a checkpoint up to `FORMAT_VERSION` in place, one format at a time."""
    section = checkpoint[KEY]
    while section["format_version"] < FORMAT_VERSION:
        _MIGRATIONS[section["format_version"]](checkpoint)
        section["format_version"] += 1
