"""The answers for whole series as one module, which `torch.export` can trace."""

from copy import deepcopy

import numpy as np
import torch
from torch import Tensor, nn

from plants_lightning.data.schema import numbered_channels
from plants_lightning.errors import InputError
from plants_lightning.features.differences import FirstDifferences
from plants_lightning.features.encoding import backbone_of
from plants_lightning.features.filter_bank import FilterBank
from plants_lightning.linear.calibrated_ridge import (
    THRESHOLD,
    Z_SCORE_CLIP,
    CalibratedRidge,
    ClassRidge,
    LabelSetRidge,
)
from plants_lightning.nn.pooling import observed_steps, traceable_level_pool
from plants_lightning.nn.scaler import Scaler
from plants_lightning.nn.tuned import SeriesNetwork
from plants_lightning.tasks.supervised.head import AnswerHead


class TracedAnswers(nn.Module):
    """`SeriesAnswers.answer` for a NaN-padded batch, from that head and the parts of its fit.

    Its networks are copies. The other parts are only read, and become constants of the trace.
    """

    def __init__(
        self,
        head: AnswerHead,
        ridge: CalibratedRidge,
        changes: FirstDifferences,
        filters: FilterBank,
        levels: list[np.ndarray],
    ) -> None:
        super().__init__()
        if (backbone := backbone_of(head.encoder)) is None:
            raise InputError("Only a head on a PLanTS model can be exported.")
        self.backbone, self.network = deepcopy(backbone), deepcopy(head.network)
        self.ridge, self.changes, self.filters, self.levels = ridge, changes, filters, levels
        self.filter_scaler = Scaler.from_statistics(filters.mean, filters.deviation)
        zeros = np.zeros(ridge.outputs)
        # Blending 0 with 1 gives the network's share, which may differ from label to label.
        self.shares = ridge.blended(zeros, zeros + 1, head.network_share)
        self.target_scale = head.network.targets.statistics() if head.network else ()
        schema = getattr(head.encoder, "schema", None)
        channels = schema.channels if schema else numbered_channels(backbone.in_channels)
        self.metadata = {
            "task": head.task.name,
            "names": [str(name) for name in head.names],
            "channels": [str(name) for name in channels],
            "units": list(schema.units) if schema and schema.units else [""] * len(channels),
        }

    def forward(self, x: Tensor) -> dict[str, Tensor]:
        """Raw (n, time, channels) -> "probabilities" and "predictions", or else "targets"."""
        scores = self._scores(x)
        # A program cannot raise, as `predict` does for these series.
        refused = (x.isnan().flatten(1).all(dim=1) | x.isinf().flatten(1).any(dim=1))[:, None]
        if isinstance(self.ridge, ClassRidge):
            values = (self.ridge.confidence * scores).softmax(dim=1).masked_fill(refused, torch.nan)
            best = (scores + x.new_tensor(self.ridge.favour)).argmax(dim=1)
            return {"probabilities": values, "predictions": best.masked_fill(refused[:, 0], -1)}
        if isinstance(self.ridge, LabelSetRidge):
            values = scores.sigmoid().masked_fill(refused, torch.nan)
            return {"probabilities": values, "predictions": values >= THRESHOLD}
        return {"targets": scores.masked_fill(refused, torch.nan)}

    def _scores(self, x: Tensor) -> Tensor:
        observed = observed_steps(x)
        views = [
            self.backbone.steps(x),
            self.backbone.layer_steps(self.changes.view(x)),
            self.filters.responses(self.filter_scaler(x)),
        ]
        if self.network is not None:
            views.append(self.network.backbone.steps(x))
        # Pooling the views together makes the graph far smaller, and quicker to export.
        levels = torch.tensor(np.concatenate(self.levels, axis=1))
        pooled = traceable_level_pool(torch.cat(views, dim=-1).float(), observed, levels)
        parts = pooled.split([z.shape[-1] for z in views], dim=-1)
        centred = torch.cat([part.flatten(1) for part in parts], dim=1) - torch.tensor(
            self.ridge.mean
        )
        features = (centred / torch.tensor(self.ridge.deviation)).clamp(-Z_SCORE_CLIP, Z_SCORE_CLIP)
        scores = features @ torch.tensor(self.ridge.weights) + x.new_tensor(self.ridge.bias)
        if not isinstance(self.network, SeriesNetwork) or not self.shares.any():
            return scores
        mean, deviation = map(x.new_tensor, self.target_scale)
        own = self.network.traceable_read(views[-1], observed).to(x.dtype) * deviation + mean
        return scores + x.new_tensor(self.shares) * (own - scores)
