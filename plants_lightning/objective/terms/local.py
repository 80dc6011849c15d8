"""The local, instance-wise contrastive term (equation 3)."""

from torch import Tensor

from plants_lightning.objective.patches import Patches

from .contrast import SoftContrast
from .term import Term


class LocalTerm(Term):
    """At each patch, the series' state vectors are as alike as the series are there."""

    name = "local"

    def __init__(self, weight: float, contrast: SoftContrast) -> None:
        """
        Args:
            weight: In the paper, lambda times alpha.
            contrast: How patches and vectors are compared.
        """
        super().__init__(weight)
        self.contrast = contrast

    def forward(self, patches: Patches) -> Tensor:
        return self.contrast.loss(
            patches.states.transpose(0, 1), patches.values.transpose(0, 1), patches.valid.T
        )
