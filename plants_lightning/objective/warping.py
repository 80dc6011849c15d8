"""A second view of a batch, as if each series had been performed again."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional

_KNOTS = 5
_SPEED_DEVIATION = 0.3
_MOST_TRIMMED = 0.2
_GAIN_DEVIATION = 0.1


def warped_view(x: Tensor, generator: torch.Generator | None) -> Tensor:
    """Resample (n, time, channels) at a smoothly varying speed, trim its ends and vary its gain."""
    n, time, channels = x.shape
    options = {"generator": generator, "device": x.device, "dtype": x.dtype}

    def draw(sampler: Callable[..., Tensor], *shape: int) -> Tensor:
        return sampler(shape, **options)

    knots = (draw(torch.randn, n, 1, _KNOTS) * _SPEED_DEVIATION).exp()
    clock = functional.interpolate(knots, time, mode="linear", align_corners=True)[:, 0].cumsum(1)
    clock = (clock - clock[:, :1]) / (clock[:, -1:] - clock[:, :1]).clamp_min(1e-6)
    trimmed = draw(torch.rand, n, 1) * _MOST_TRIMMED
    position = (clock * (1 - trimmed) + draw(torch.rand, n, 1) * trimmed) * (time - 1)
    before = position.long()[..., None].expand(-1, -1, channels)
    after = (before + 1).clamp_max(time - 1)
    view = x.gather(1, before).lerp(x.gather(1, after), position.frac()[..., None])
    return view * (draw(torch.randn, n, 1, channels) * _GAIN_DEVIATION).exp()
