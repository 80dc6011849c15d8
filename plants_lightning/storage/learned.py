"""What a model learns besides tensors, as one entry of its state dict.

Lightning restores, copies and brings back the state dict alone, so whatever training changes
must be in it. The entry is a tensor of JSON bytes, which suits any tool that expects tensors.
"""

import json
from dataclasses import dataclass

import torch
from torch import Tensor

from plants_lightning.data import Schema
from plants_lightning.errors import InputError

ENTRY = "_extra_state"


@dataclass(frozen=True)
class Learned:
    """The plain values that training sets.

    Attributes:
        seed: Of the first weights, the masks and the views.
        steps: Optimiser steps in the averaged weights, over all fits.
        schema: Of the training data, if it came from a datamodule that has one.
    """

    seed: int
    steps: int
    schema: Schema | None

    def to_tensor(self) -> Tensor:
        """The values as UTF-8 JSON, in a uint8 tensor."""
        schema = self.schema.to_dict() if self.schema else None
        text = json.dumps({"seed": self.seed, "steps": self.steps, "schema": schema})
        return torch.tensor(list(text.encode()), dtype=torch.uint8)

    @classmethod
    def from_tensor(cls, entry: Tensor) -> "Learned":
        """The inverse of `to_tensor`; an `InputError` if the entry is anything else."""
        try:
            values = json.loads(bytes(entry.tolist()))
            schema = Schema.from_dict(values["schema"]) if values["schema"] else None
            return cls(int(values["seed"]), int(values["steps"]), schema)
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"The state dict's {ENTRY} is damaged: {error}") from error
