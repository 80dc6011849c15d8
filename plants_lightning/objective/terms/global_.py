"""The global, state-wise contrastive term (equation 4)."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from plants_lightning.objective.patches import Patches

from .contrast import SoftContrast
from .term import Term


class GlobalTerm(Term):
    """Within each series, the patches' state vectors are as alike as the patches are."""

    name = "global"

    def __init__(self, weight: float, contrast: SoftContrast, max_patches: int | None) -> None:
        """
        Args:
            weight: In the paper, lambda times (1 - alpha).
            contrast: How patches and vectors are compared.
            max_patches: The most that are compared at once, which keeps the cost linear in the
                length. None compares all.
        """
        super().__init__(weight)
        self.contrast, self.max_patches = contrast, max_patches

    def forward(self, patches: Patches) -> Tensor:
        count = patches.valid.shape[1]
        groups = math.ceil(count / (self.max_patches or count))
        return self.contrast.loss(
            _dealt(patches.states, groups, fill=0),
            _dealt(patches.values, groups, fill=torch.nan),
            _dealt(patches.valid, groups, fill=0),
        )


def _dealt(values: Tensor, groups: int, fill: float) -> Tensor:
    """(n, patches, ...) -> (n * groups, patches / groups, ...), dealt like cards.

    So each group spans the whole series. `fill` completes the last round.
    """
    if groups == 1:
        return values
    missing = -values.shape[1] % groups
    later_axes = (0, 0) * (values.ndim - 2)
    padded = functional.pad(values, (*later_axes, 0, missing), value=fill)
    return padded.unflatten(1, (-1, groups)).transpose(1, 2).flatten(0, 1)
