"""The arguments of `PLanTS` that shape the loss."""

from dataclasses import dataclass

from .patch_pooling import PatchPooling


@dataclass(frozen=True)
class LossSettings:
    """Each field is the argument of `PLanTS` of the same name, and is explained there."""

    alpha: float
    lambda_: float
    mask_probability: float
    patch_pooling: PatchPooling
    encode_patches: bool
    target_temperature: float | None
    cosine_temperature: float | None
    distance_weight: float
    view_weight: float
    forecast_weight: float
    standardise_transitions: bool
    max_patches: int | None
    gather_samples: bool
