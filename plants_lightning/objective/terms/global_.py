"""The global, state-wise contrastive term (equation 4)."""

import math

from torch import Tensor
from torch.nn import functional

from plants_lightning.objective.window_stack import WindowStack

from .contrast import SoftContrast, mean_over_anchors
from .term import StackedTerm


class GlobalTerm(StackedTerm):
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

    def at_windows(self, stack: WindowStack) -> Tensor:
        count, own = stack.valid.shape[2], stack.own
        groups = math.ceil(count / (self.max_patches or count))

        def arrange(values: Tensor, axis: int) -> Tensor:
            if own is not None:  # each rank takes its own series
                values = values.narrow(axis, own.start, own.stop - own.start)
            return _dealt(values, axis, groups)

        sums = self.contrast.sums(stack, stack.states, arrange)
        return mean_over_anchors(sums, _dealt(stack.valid, 1, groups), stack)


def _dealt(values: Tensor, axis: int, groups: int) -> Tensor:
    """From `axis` on, (n, patches, ...) -> (n * groups, patches / groups, ...), dealt like cards.

    So each group spans the whole series. Invalid patches complete the last round.
    """
    if groups == 1:
        return values
    missing = -values.shape[axis + 1] % groups
    later_axes = (0, 0) * (values.ndim - axis - 2)
    padded = functional.pad(values, (*later_axes, 0, missing))
    rounds = padded.unflatten(axis + 1, (-1, groups))
    return rounds.transpose(axis + 1, axis + 2).flatten(axis, axis + 1)
