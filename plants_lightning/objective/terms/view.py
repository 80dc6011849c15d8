"""The term that matches each patch to a time-warped view of it. The paper has none."""

import torch
from torch import Tensor

from plants_lightning.distributed import with_gradients_of_all_ranks
from plants_lightning.objective import losses
from plants_lightning.objective.window_stack import WindowStack

from .contrast import SoftContrast, mean_over_anchors
from .term import StackedTerm

_CERTAIN = 1000.0  # a logit that leaves the other candidates nothing


class ViewTerm(StackedTerm):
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

    def at_windows(self, stack: WindowStack) -> Tensor:
        assert stack.view_states is not None and stack.view_valid is not None
        valid = _paired(stack.valid, stack.view_valid)
        vectors = _paired(stack.states, stack.view_states)
        pair = torch.arange(valid.shape[-1], device=valid.device).div(2, rounding_mode="floor")
        targets = (pair.unsqueeze(1) == pair) * _CERTAIN
        anchors = None
        if stack.own is not None:  # each rank compares its own series and views with all
            anchors = slice(2 * stack.own.start, 2 * stack.own.stop)
            vectors, targets = with_gradients_of_all_ranks(vectors), targets[anchors]
        logits = self.contrast.logits(vectors, valid, anchors)
        both_valid = stack.valid & stack.view_valid
        counted = _paired(both_valid, both_valid)
        sums = losses.cross_entropies(logits, targets, counted, anchors).sum(dim=(1, 2, 3))
        return mean_over_anchors(sums, counted, stack)


def _paired(of_series: Tensor, of_views: Tensor) -> Tensor:
    """Two of (K, n, patches, ...) -> (K, patches, 2n, ...), each series followed by its view."""
    by_patch = [of_series.transpose(1, 2), of_views.transpose(1, 2)]
    return torch.stack(by_patch, dim=3).flatten(2, 3)
