"""A second view of a batch, as if each series had been performed again."""

import torch
from torch import Tensor
from torch.nn import functional

_KNOTS = 5
_SPEED_DEVIATION = 0.3
_MOST_TRIMMED = 0.2
_GAIN_DEVIATION = 0.1


def warped_view(x: Tensor, generator: torch.Generator | None) -> Tensor:
    """Resample (n, time, channels) at a smoothly varying speed, trim its ends and vary its gain.

    Args:
        x: Standardised series. A step of the view that falls beside a NaN is NaN.
        generator: The source of randomness, on the device of `x`. None uses the global one.

    Returns:
        The view, in the shape of `x`.
    """
    if x.element_size() < 4:  # half precision cannot count the steps of a long series
        return warped_view(x.float(), generator).to(x.dtype)
    n, time, channels = x.shape

    def factors(deviation: float, *shape: int) -> Tensor:
        return x.new_empty(shape).normal_(0, deviation, generator=generator).exp_()

    # The clock sums a random speed, and is scaled to run from 0 to 1.
    knots = factors(_SPEED_DEVIATION, n, 1, _KNOTS)
    speed = functional.interpolate(knots, time, mode="linear", align_corners=True)[:, 0]
    clock = speed.cumsum(1)
    clock = clock - clock[:, :1]
    clock = clock / clock[:, -1:].clamp_min(1e-6)
    trimmed = x.new_empty(n, 1).uniform_(0, _MOST_TRIMMED, generator=generator)
    start = x.new_empty(n, 1).uniform_(generator=generator) * trimmed
    position = (clock - clock * trimmed + start) * (time - 1)
    before = position.long()[..., None].expand(-1, -1, channels)
    after = (before + 1).clamp_max(time - 1)
    view = x.gather(1, before).lerp(x.gather(1, after), position.frac()[..., None])
    return view * factors(_GAIN_DEVIATION, n, 1, channels)
