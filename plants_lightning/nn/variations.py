"""Random changes to series that should leave their labels as they are."""

import torch
from torch import Tensor

from plants_lightning.objective.warping import warped_view
from plants_lightning.tasks import Tuning

from .pooling import observed_steps


def varied(values: Tensor, tuning: Tuning, generator: torch.Generator) -> Tensor:
    """Standardised (n, time, channels), with each series varied as `tuning` allows.

    Args:
        values: NaN marks a gap or padding, and stays NaN.
        tuning: How much of each variation.
        generator: The source of randomness, on the device of `values`.
    """
    count, _, channels = values.shape

    def noise(*shape: int) -> Tensor:
        return torch.randn(shape, generator=generator, device=values.device, dtype=values.dtype)

    if warped := int(count * tuning.warped_share):
        view = warped_view(values[:warped], generator)
        # Trimming may leave nothing of a short series that is mostly padding.
        usable = observed_steps(view).any(dim=1)[:, None, None]
        values = torch.cat([torch.where(usable, view, values[:warped]), values[warped:]])
    if tuning.gain:
        values = values * (tuning.gain * noise(count, 1, channels)).exp()
    if tuning.mixing:
        leaks = tuning.mixing / channels**0.5 * noise(count, channels, channels)
        values = values + values.nan_to_num() @ leaks
    if tuning.offset:
        values = values + tuning.offset * noise(count, 1, channels)
    return values
