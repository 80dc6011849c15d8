"""The next-transition term (equation 6), with the paper's prediction head."""

import torch
from torch import Tensor, nn

from plants_lightning.nn.products import StepLinear
from plants_lightning.objective import losses
from plants_lightning.objective.window_stack import WindowStack

from .term import StackedTerm

_HEAD_WIDTH = 128


class TransitionTerm(StackedTerm):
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
            StepLinear(state_size + transition_size, _HEAD_WIDTH),
            nn.ReLU(),
            StepLinear(_HEAD_WIDTH, transition_size),
        )

    def at_windows(self, stack: WindowStack) -> Tensor:
        transitions = stack.transitions
        assert transitions is not None
        if self.standardise:
            rows = losses.unit_variance(transitions.flatten(1, 2), stack.valid.flatten(1))
            transitions = rows.view_as(transitions)
        # A flattened patch is many steps side by side, and the head predicts each on its own.
        leading = stack.valid.shape
        parts = [
            stack.states.view(*leading, -1, self.state_size),
            transitions.view(*leading, -1, self.transition_size),
        ]
        predicted = self.head(torch.cat(parts, dim=-1)).flatten(3)[:, :, :-1]
        return losses.transition_loss(predicted, transitions, stack.valid)
