"""The settings that follow from the data, chosen on training and validation splits."""

from math import inf, log2
from typing import Any

import numpy as np
import torch

from plants_lightning.data import Schema
from plants_lightning.tasks import task_named

BATCH_SIZE = 16
TUNING_LEARNING_RATE = 3e-3
LEAST_PRETRAINING_STEPS = 200
_LEAST_STEPS_FOR_BF16 = 1500


def crop_length_for(schema: Schema) -> int:
    """The steps in a training crop, unless the user sets them."""
    return task_named(schema.task).defaults(schema.recording).crop_length


def model_defaults(schema: Schema, crop_steps: int) -> dict[str, Any]:
    """Arguments of `PLanTS` for this data, where they differ from the class's own."""
    return {
        "in_channels": len(schema.channels),
        "depth": max(2, min(7, round(log2(crop_steps)) - 1)),
        **task_named(schema.task).defaults(schema.recording).model,
    }


def training_steps(
    lengths: np.ndarray,
    unlabelled_steps: int = 0,
    epochs: int = 8,
    least: int = LEAST_PRETRAINING_STEPS,
) -> int:
    """Optimiser steps for series of these lengths: some `epochs`, more if they are long.

    `unlabelled_steps` are the timesteps in any further series that pretraining is given.
    """
    timesteps = float(lengths.sum()) + unlabelled_steps
    steps = max(epochs * len(lengths) / BATCH_SIZE, 0.4 * timesteps**0.5)
    return max(least, min(2000, round(steps / 50) * 50))


def tuning_steps(cases: int, least: int) -> int:
    """Optimiser steps of fine-tuning on this many labelled series or crops: five epochs."""
    return max(least, min(1000, round(5 * cases / BATCH_SIZE / 50) * 50))


def tuning_steps_after(pretraining_steps: int, usual: int) -> int:
    """The `usual` steps of fine-tuning, or as few as a short pretraining took, as in a trial."""
    is_trial = 0 < pretraining_steps < LEAST_PRETRAINING_STEPS
    return pretraining_steps if is_trial else usual


def precision_for(accelerator: object, batch_steps: float = inf) -> str:
    """bf16 where the hardware computes in it, for batches of this many timesteps.

    Emulated, it is slower than float32. So it is on small batches, where converting costs more
    than the products gain.
    """
    if batch_steps < _LEAST_STEPS_FOR_BF16:
        return "32-true"
    if accelerator in ("auto", "gpu", "cuda") and torch.cuda.is_available():
        native = torch.cuda.is_bf16_supported(including_emulation=False)
    elif accelerator == "cpu" or (accelerator == "auto" and not torch.backends.mps.is_available()):
        native = torch.cpu._is_avx512_bf16_supported()
    else:
        native = False
    return "bf16-mixed" if native else "32-true"
