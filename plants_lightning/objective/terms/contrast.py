"""The soft contrast that the local and global terms share."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from plants_lightning.distributed import sum_of_shares
from plants_lightning.objective import losses
from plants_lightning.objective.similarity import relative_distance, summed_correlations
from plants_lightning.objective.window_stack import WindowStack

Arrange = Callable[[Tensor, int], Tensor]
"""Turns the axes of series and patches, from the given one on, into groups and their members."""


@dataclass(frozen=True)
class SoftContrast:
    """Asks that vectors be as alike as their patches are. The defaults are the paper's.

    Attributes:
        target_temperature: Divides MXCorr in the targets. None is 1 / (window - 1).
        cosine_temperature: Compare vectors by centred cosine over this; None is the dot product.
        distance_weight: Of Euclidean distance in the targets, beside MXCorr.
    """

    target_temperature: float | None = None
    cosine_temperature: float | None = None
    distance_weight: float = 0.0

    def sums(
        self, stack: WindowStack, states: Tensor, arrange: Arrange, anchors: slice | None = None
    ) -> Tensor:
        """(K,): the cross-entropies among the members of each group, summed for each window.

        Args:
            stack: Gives the patches' values.
            states: Its (K, n, patches, size) vectors.
            arrange: Says which patches are compared.
            anchors: The members whose cross-entropies count. Unset, all.
        """
        valid = arrange(stack.valid, 1)
        windows, groups, members = valid.shape
        count = len(range(members)[anchors or slice(None)])
        targets = states.new_zeros(windows, groups, count, members)
        for index, window in enumerate(stack.windows):
            units = arrange(stack.units[index], 0)
            real_groups, real_members, channels, _ = units.shape
            similarity = summed_correlations(units, anchors)
            if self.distance_weight:
                values = arrange(stack.values[index], 0)
                known = valid[index, :real_groups, :real_members]
                distances = relative_distance(values, known, anchors)
                similarity.sub_(distances, alpha=channels * self.distance_weight)
            temperature = self.target_temperature or 1 / max(window - 1, 1)
            unpadded = targets[index, :real_groups, : similarity.shape[1], :real_members]
            unpadded.add_(similarity, alpha=1 / (channels * temperature))
        logits = self.logits(arrange(states, 1), valid, anchors)
        return losses.cross_entropies(logits, targets, valid, anchors).sum(dim=(1, 2, 3))

    def logits(self, vectors: Tensor, valid: Tensor, anchors: slice | None) -> Tensor:
        """(..., members, size) -> (..., anchors, members): how alike the vectors are."""
        if self.cosine_temperature is not None:
            if anchors is None:
                return losses.centred_cosines(vectors, valid, self.cosine_temperature)
            vectors = losses.centred_cosine(vectors, valid, self.cosine_temperature)
        return vectors[..., anchors or slice(None), :] @ vectors.mT


def mean_over_anchors(sums: Tensor, valid: Tensor, stack: WindowStack) -> Tensor:
    """(K,): each window's mean over the valid members that have another beside them.

    Args:
        sums: (K,), over this rank's own anchors.
        valid: (K, groups, members), for the series of all ranks.
        stack: Says whether ranks share the work.
    """
    members = valid.sum(dim=2, dtype=torch.float32)
    means = sums / functional.threshold(members, 1, 0).sum(dim=1).clamp_min(1)
    return means if stack.own is None else sum_of_shares(means)
