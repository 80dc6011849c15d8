"""The next-transition term (equation 6), with the paper's prediction head."""

import torch
from torch import Tensor, nn

from plants_lightning.objective import losses
from plants_lightning.objective.patches import Patches

from .term import Term

_HEAD_WIDTH = 128


class TransitionTerm(Term):
    """A patch's state and transition vectors predict the next patch's transition vector."""

    name = "transition"

    def __init__(
        self, weight: float, state_size: int, transition_size: int, standardise: bool
    ) -> None:
        """
        Args:
            weight: In the paper, 1 - lambda.
            state_size: Features that the state encoder gives for a step.
            transition_size: The same for the transition encoder.
            standardise: Give each transition feature unit variance over the batch, so that
                collapsing does not lower the loss.
        """
        super().__init__(weight)
        self.state_size, self.transition_size = state_size, transition_size
        self.standardise = standardise
        self.head = nn.Sequential(
            nn.Linear(state_size + transition_size, _HEAD_WIDTH),
            nn.ReLU(),
            nn.Linear(_HEAD_WIDTH, transition_size),
        )

    def forward(self, patches: Patches) -> Tensor:
        transitions = patches.transitions
        assert transitions is not None
        if self.standardise:
            rows = losses.unit_variance(transitions.flatten(0, 1), patches.valid.flatten())
            transitions = rows.view_as(transitions)
        # A flattened patch is many steps side by side, and the head predicts each on its own.
        inputs = [
            patches.states[:, :-1].unflatten(2, (-1, self.state_size)),
            transitions[:, :-1].unflatten(2, (-1, self.transition_size)),
        ]
        predicted = self.head(torch.cat(inputs, dim=-1)).flatten(2)
        return losses.transition_loss(predicted, transitions, patches.valid)
