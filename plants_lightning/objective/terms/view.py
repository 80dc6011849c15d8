"""The term that matches each patch to a time-warped view of it. The paper has none."""

import torch
from torch import Tensor

from plants_lightning.objective import losses
from plants_lightning.objective.patches import Patches

from .contrast import SoftContrast
from .term import Term


class ViewTerm(Term):
    """InfoNCE: among all series and views at a patch, each picks out its own other version."""

    name = "view"
    needs_view = True

    def __init__(self, weight: float, contrast: SoftContrast) -> None:
        """
        Args:
            weight: Multiplies the term in the loss.
            contrast: How vectors are compared.
        """
        super().__init__(weight)
        self.contrast = contrast

    def forward(self, patches: Patches) -> Tensor:
        assert patches.view_states is not None and patches.view_valid is not None
        valid = torch.cat([patches.valid, patches.view_valid]).T
        vectors = torch.cat([patches.states, patches.view_states]).transpose(0, 1)
        return losses.view_loss(self.contrast.comparable(vectors, valid), valid)
