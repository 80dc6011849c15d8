"""What a loss term is given: one batch, cut into patches of one length."""

from dataclasses import dataclass

from torch import Tensor


@dataclass(frozen=True)
class Patches:
    """A batch of n series at one window, with its embeddings. Floats are float32 or better.

    Under DDP it holds the series of all ranks, unless the model has `gather_samples=False`.

    Attributes:
        window: The steps in a patch.
        series: (n, time, channels), standardised and NaN where missing.
        values: (n, patches, window, channels), the same cut up. NaN completes the last patch.
        valid: (n, patches), whether a patch has any value. The vectors of the others are
            arbitrary, and a term must leave them out.
        states: (n, patches, size), the state encoder's vector for each patch.
        transitions: The same from the transition encoder; None if the model has none.
        view_states: As `states`, for a time-warped view of each series. None unless a term
            has `needs_view`.
        view_valid: As `valid`, for that view.
        steps: (n, ceil(time / STEP_STRIDE), size), both encoders' embeddings of single steps,
            side by side. None unless a term has `needs_steps`.
    """

    window: int
    series: Tensor
    values: Tensor
    valid: Tensor
    states: Tensor
    transitions: Tensor | None = None
    view_states: Tensor | None = None
    view_valid: Tensor | None = None
    steps: Tensor | None = None


STEP_STRIDE = 4
"""`Patches.steps` holds the steps 0, 4, 8 and so on; neighbours would add cost and little else."""
