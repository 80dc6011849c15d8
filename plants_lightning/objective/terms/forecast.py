"""The term that predicts later values from single steps. The paper has none."""

import torch
from torch import Tensor
from torch.nn import functional

from plants_lightning.nn.pooling import observed_steps
from plants_lightning.nn.products import StepLinear
from plants_lightning.objective import losses
from plants_lightning.objective.patches import STEP_STRIDE, Patches

from .term import Term

LEADS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 20, 24, 32, 48, 64, 96)


class ForecastTerm(Term):
    """A linear map from a step's embedding gives the values `LEADS` steps later.

    Max pooling alone trains only each patch's peaks, and forecasts need every step. The error is
    the smooth L1 loss, averaged over the targets that are known.
    """

    name = "forecast"
    needs_steps = True
    per_window = False

    def __init__(self, weight: float, embedding_size: int, channels: int) -> None:
        """
        Args:
            weight: Multiplies the term in the loss.
            embedding_size: Features that both encoders together give for a step.
            channels: Of the data.
        """
        super().__init__(weight)
        self.head = StepLinear(embedding_size, len(LEADS) * channels)

    def forward(self, patches: Patches) -> Tensor:
        series, length = patches.series, patches.series.shape[1]
        padded = functional.pad(series, (0, 0, 0, LEADS[-1]), value=torch.nan)
        later = [padded[:, lead : lead + length : STEP_STRIDE] for lead in LEADS]
        targets = torch.cat(later, dim=-1)
        known = ~targets.isnan() & observed_steps(series[:, ::STEP_STRIDE])[..., None]
        predicted = self.head(patches.steps)
        errors = functional.smooth_l1_loss(predicted, targets.nan_to_num(), reduction="none")
        return losses.masked_mean(errors, known)
