"""The soft contrast that the local and global terms share."""

from dataclasses import dataclass

from torch import Tensor

from plants_lightning.objective import losses
from plants_lightning.objective.similarity import max_cross_correlation, relative_distance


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

    def loss(self, vectors: Tensor, patches: Tensor, valid: Tensor) -> Tensor:
        """The mean cross-entropy among the members of each group.

        Args:
            vectors: (groups, members, size).
            patches: (groups, members, window, channels).
            valid: (groups, members).
        """
        similarity = max_cross_correlation(patches)
        if self.distance_weight:
            similarity -= self.distance_weight * relative_distance(patches, valid)
        window = patches.shape[-2]
        temperature = self.target_temperature or 1 / max(window - 1, 1)
        vectors = self.comparable(vectors, valid)
        return losses.soft_contrastive_loss(vectors, similarity, temperature, valid)

    def comparable(self, vectors: Tensor, valid: Tensor) -> Tensor:
        """(groups, members, size), scaled so that dot products are the logits."""
        if self.cosine_temperature is None:
            return vectors
        return losses.centred_cosine(vectors, valid, self.cosine_temperature)
