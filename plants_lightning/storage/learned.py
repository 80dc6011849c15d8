"""What a model learns besides its weights, as entries of its state dict.

Lightning restores, copies and brings back the state dict alone, so whatever training changes
must be in it. The entries are tensors, which suits any tool that expects tensors. They do not
use PyTorch's extra state, which is left to subclasses.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass

import torch
from torch import Tensor

from plants_lightning.data import Schema
from plants_lightning.data.profile import Profile
from plants_lightning.errors import InputError

ENTRIES = ("seed_and_schema", "trained_steps")


@dataclass(frozen=True)
class Learned:
    """The plain values that training sets.

    Attributes:
        seed: Of the first weights, the masks and the views.
        steps: Optimiser steps in the averaged weights, over all fits.
        schema: Of the training data, if it came from a datamodule that has one.
        profile: Of the training series, if they were known as a split.
    """

    seed: int
    steps: int
    schema: Schema | None
    profile: Profile | None = None

    def to_state(self, prefix: str = "") -> dict[str, Tensor]:
        """As state dict entries: the bytes of UTF-8 JSON, and a count.

        The JSON is the same throughout a run, so an average of its checkpoints still loads.
        """
        schema = self.schema.to_dict() if self.schema else None
        profile = asdict(self.profile) if self.profile else None
        text = json.dumps({"seed": self.seed, "schema": schema, "profile": profile})
        return {
            f"{prefix}seed_and_schema": torch.tensor(list(text.encode()), dtype=torch.int32),
            f"{prefix}trained_steps": torch.tensor(self.steps),
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Tensor], prefix: str = "") -> "Learned | None":
        """The inverse of `to_state`; None if the entries are absent, as in format 1.

        Raises:
            InputError: If they hold anything else.
        """
        if f"{prefix}seed_and_schema" not in state:
            return None
        try:
            text = bytes(map(round, state[f"{prefix}seed_and_schema"].tolist()))
            values = json.loads(text)
            schema = Schema.from_dict(values["schema"]) if values["schema"] else None
            profile = Profile.from_dict(values["profile"]) if values.get("profile") else None
            return cls(int(values["seed"]), int(state[f"{prefix}trained_steps"]), schema, profile)
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"The state dict's seed_and_schema is damaged: {error}") from error
