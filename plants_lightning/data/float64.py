"""Getting float64 values to devices that have no float64, such as Apple's."""

from collections.abc import Callable
from typing import Any

import torch
from lightning_utilities import apply_to_collection
from torch import Tensor


def stays_on_host(values: Tensor, device: torch.device) -> bool:
    """Whether raw values wait on the host for the scaler, which sends them in two parts.

    Rounding them to float32 instead would lose a small signal on a large offset.
    """
    return values.dtype == torch.float64 and device.type != "cuda"


def move_batch(batch: Any, device: torch.device, move: Callable[[Any], Any]) -> Any:
    """Apply `move` to every tensor in a batch, but for those that stay on the host."""
    if device.type == "cuda":  # none stays, so objects that move themselves may do so
        return move(batch)
    return apply_to_collection(
        batch,
        Tensor,
        lambda values: values if stays_on_host(values, device) else move(values),
        allow_frozen=True,
    )


def float32_parts(values: Tensor, device: torch.device) -> tuple[Tensor, Tensor]:
    """Two float32 tensors on `device` whose sum is `values` to 14 digits."""
    rounded = values.float()
    remainder = (values - rounded).float().nan_to_num(nan=0.0, posinf=0.0, neginf=0.0)
    return rounded.to(device), remainder.to(device)


def move_rounded(values: Tensor, device: torch.device) -> Tensor:
    """For a model that is not ours, and so takes its input on its own device."""
    return (values.float() if device.type == "mps" else values).to(device)
