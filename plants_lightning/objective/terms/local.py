"""The local, instance-wise contrastive term (equation 3)."""

from torch import Tensor

from plants_lightning.distributed import with_gradients_of_all_ranks
from plants_lightning.objective.window_stack import WindowStack

from .contrast import SoftContrast, mean_over_anchors
from .term import StackedTerm


class LocalTerm(StackedTerm):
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

    def at_windows(self, stack: WindowStack) -> Tensor:
        # On several ranks, each compares its own series with all.
        states = stack.states if stack.own is None else with_gradients_of_all_ranks(stack.states)
        sums = self.contrast.sums(stack, states, _by_patch, stack.own)
        return mean_over_anchors(sums, _by_patch(stack.valid, 1), stack)


def _by_patch(values: Tensor, axis: int) -> Tensor:
    return values.transpose(axis, axis + 1)
