"""The loss of a folded model: the quantiles of steps that are hidden from its encoder.

The encoder is causal, so one pass hides the future from every step at once. Each series thus
gives hundreds of forecasts to learn from, and a pass backwards as many gaps.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from plants_lightning.nn.folds import at_steps
from plants_lightning.nn.quantile_head import LEVELS, QuantileHead, Reading
from plants_lightning.nn.scaler import FullPrecision

from .batches import Batch

WINDOW = 224
"""The steps in the middle of a series that the encoder reads. Folds bring the earlier ones."""

_FORECASTS_A_STEP = 1.5
_SERIES_FOR_A_GAP_ROW = 8
_LONGEST_GAP = 700
_GAP_WEIGHT = 0.3
_LEAST_HISTORY = 4
_FAR_SHARE = 0.15  # of the forecasts, which reach eight times as far


class HiddenSteps(FullPrecision):
    """Holds the quantile head, and trains it on forecasts and on gaps.

    Args:
        width: Of the state encoder's output.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.head = QuantileHead(width)

    def forward(
        self, encoders: nn.ModuleDict, batch: Batch, generator: torch.Generator | None
    ) -> dict[str, Tensor]:
        """The terms "forecast" and "gap", and their weighted sum as "loss"."""
        assert batch.periods is not None
        x, periods, encoder = batch.x[..., 0], batch.periods, encoders["state"]
        gapped = -(-len(x) // _SERIES_FOR_A_GAP_ROW)
        others = min(gapped, len(x) - 1)
        with torch.autocast(x.device.type, enabled=False):
            gap = self.gap_loss(encoder, x[:gapped], periods[:gapped], generator)
            forecast = self.forecast_loss(encoder, x[others:], periods[others:], generator)
        return {"loss": forecast + _GAP_WEIGHT * gap, "forecast": forecast, "gap": gap}

    def forecast_loss(
        self, encoder: nn.Module, x: Tensor, periods: Tensor, generator: torch.Generator | None
    ) -> Tensor:
        """Of forecasts from the middle of raw (n, time) series, up to about two seasons ahead."""
        first, stop = _middle(x)
        reading = Reading.of(encoder, x[:, :stop], periods, first)
        count = int(_FORECASTS_A_STEP * (stop - first))
        place, reach, far = torch.rand((3, len(x), count), generator=generator, device=x.device)
        origins = first + (place ** (1 if first else 0.7) * (stop - first - 1)).long()
        season, long = periods.split(1, dim=1)
        furthest = torch.maximum(2 * season, torch.where(long > 1, 32, 8))
        furthest = furthest.where(far > _FAR_SHARE, 8 * furthest).minimum(x.shape[1] - 1 - origins)
        leads = (reach**1.5 * furthest).long() + 1
        quantiles = self.head.forecast(reading, origins, leads)
        has_history = at_steps(reading.folds.age, origins) >= _LEAST_HISTORY
        truth = at_steps(functional.pad(x, (0, 1), value=torch.nan), origins + leads)
        scale = at_steps(reading.folds.scale, origins).where(has_history, torch.nan)
        return quantile_loss(quantiles, truth, scale)

    def gap_loss(
        self, encoder: nn.Module, x: Tensor, periods: Tensor, generator: torch.Generator | None
    ) -> Tensor:
        """Of steps between two others in the middle of raw (n, time) series."""
        x = functional.pad(x, (0, max(6 - x.shape[1], 0)), value=torch.nan)
        first, stop = _middle(x)
        steps = stop - first
        size, place, share = torch.rand((3, len(x), steps), generator=generator, device=x.device)
        # At times both passes stop short of the middle, so that a gap is longer than a window.
        short = min(int((4 * place[0, 0] - 3).clamp(min=0) * _LONGEST_GAP / 2), first)
        first, stop, both = first - short, stop - short, torch.cat([x, x.flip(1)])
        reading = Reading.of(encoder, both[:, :stop], periods.repeat(2, 1), first)
        span = max(x.shape[1] - 2 * stop, 1) + ((steps - 2) ** (size**1.4)).long()
        together = x.shape[1] - 1 - span  # the sum of a gap's two origins
        low, high = (together - stop + 1).clamp(min=first), (together - first).clamp(max=stop - 1)
        before = low + (place * (high - low + 1)).long()
        lead = (share * (span - 1)).long() + 1
        origins = torch.cat([before, together - before])
        quantiles = self.head.fill(reading, origins, torch.cat([lead, span - lead]))
        scales = at_steps(reading.folds.scale, origins).nan_to_num()
        scale = sum(scales.where(~at_steps(both, origins).isnan(), torch.nan).chunk(2)) / 2
        return quantile_loss(quantiles, at_steps(x, before + lead), torch.as_tensor(scale))


def quantile_loss(quantiles: Tensor, truth: Tensor, scale: Tensor) -> Tensor:
    """The mean pinball loss of (..., levels), where the truth is known and the scale positive.

    Each error is measured in its own forecast's spread, so that calm and wild series count alike.
    That weight does not depend on the truth, so the best forecasts are still the true quantiles.
    """
    known = ~truth.isnan() & (scale > 0)
    spread = (quantiles[..., -1] - quantiles[..., 0]).detach() / 4 + 0.05 * scale
    errors = (
        (truth.nan_to_num()[..., None] - quantiles) / spread.where(known, 1)[..., None]
    ).float()
    levels = errors.new_tensor(LEVELS)
    losses = torch.maximum(levels * errors, (levels - 1) * errors).mean(dim=-1)
    return losses.where(known, 0).sum() / known.sum().clamp(min=1)


def _middle(x: Tensor) -> tuple[int, int]:
    first = max(x.shape[1] - WINDOW, 0) // 2
    return first, x.shape[1] - first
