"""Warning of new data that is unlike the data that a scaler was fitted on."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
from torch import Tensor

from plants_lightning.data.channel_statistics import WILD_DEVIATIONS
from plants_lightning.data.mapped import rows_at
from plants_lightning.data.profile import span_of
from plants_lightning.data.tensors import as_float_tensor
from plants_lightning.distributed import rank
from plants_lightning.nn.scaler import ROUNDING, Scaler

logger = logging.getLogger(__name__)
# Deviations beyond the training range, and the share of a series that may lie there. That much
# is an event in it, and more is a fault of the data.
_TOO_FAR = ((3, 0.25), (WILD_DEVIATIONS, 0.05))
# A smaller unit is mostly a thousandth, and leaves every value inside the range.
_FLAT_SPAN_DEVIATIONS = 0.02
LEAST_VALUES_FOR_FLATNESS = 200
_MOST_SERIES = 200
_MOST_STEPS = 500
_UNTRAINED = -1  # among the channels that were warned of


class TrainingRange:
    """Where the values lay that a scaler was fitted on."""

    def __init__(self, scaler: Scaler) -> None:
        self.mean, self.deviation = scaler.statistics()
        self._low, self._high = self.mean + self.deviation * scaler.extent.cpu().numpy()
        self._constant = scaler.constant.cpu().numpy()

    def outside(self, values: np.ndarray, deviations: float) -> np.ndarray:
        """Which of (time, channels) lie so far beyond it. For a constant, any move is far."""
        margin = np.where(self._constant, ROUNDING * abs(self.mean), deviations * self.deviation)
        return (values < self._low - margin) | (values > self._high + margin)

    def faulty(self, values: np.ndarray) -> np.ndarray:
        """Which of (time, channels) lie far beyond it, and are too many to be an event."""
        faulty, count = np.zeros(values.shape, bool), (~np.isnan(values)).sum(axis=0)
        for deviations, share in _TOO_FAR:
            outside = self.outside(values, deviations)
            faulty |= outside & (outside.sum(axis=0) > share * count)
        return faulty

    def is_flat(self, span: np.ndarray) -> np.ndarray:
        """Which (channels,) vary, but on a far smaller scale. A constant one may be at rest."""
        return (span > 0) & (span < _FLAT_SPAN_DEVIATIONS * self.deviation) & ~self._constant


class RangeCheck:
    """Looks at a sample of the series that it is shown, and warns once of each channel."""

    def __init__(self) -> None:
        self._warned: set[int] = set()

    def __call__(self, scaler: Scaler, series: Any, names: Sequence[str] | None = None) -> None:
        """Log a warning for each channel that is out of range or far flatter than in training.

        Args:
            scaler: Holds the training range. Unfitted, it gets a warning of its own.
            series: Raw (time, channels) arrays or tensors, or one of (n, time, channels).
            names: Of the channels. Unset, they are numbered from 0.
        """
        if rank() != 0:
            return
        if not scaler.fitted:
            if _UNTRAINED not in self._warned:
                self._warned.add(_UNTRAINED)
                logger.warning("The model is untrained, so its embeddings are of random weights.")
            return
        trained, samples = TrainingRange(scaler), _sample(series)
        mean, deviation = trained.mean, trained.deviation
        if not samples or any(values.shape[1:] != mean.shape for values in samples):
            return  # whatever encodes them names that fault
        outside = np.any([trained.faulty(values).any(axis=0) for values in samples], axis=0)
        pooled = np.concatenate(samples)
        enough = (~np.isnan(pooled)).sum(axis=0) >= LEAST_VALUES_FOR_FLATNESS
        flat = enough & trained.is_flat(span_of(pooled))
        for channel in sorted(set(np.flatnonzero(outside | flat)) - self._warned):
            self._warned.add(channel)
            if outside[channel]:
                fault = "lies far outside the training data's range"
            else:
                fault = "varies far less than in the training data"
            logger.warning(
                "Channel %s %s: it runs from %.6g to %.6g, and in training had a mean of %.6g and "
                "a deviation of %.3g. Check its unit, its codes for missing values and the order "
                "of the channels; if they are right, fit a model on data like this.",
                repr(names[channel]) if names else channel,
                fault,
                np.nanmin(pooled[:, channel]),
                np.nanmax(pooled[:, channel]),
                mean[channel],
                deviation[channel],
            )


def _sample(series: Any) -> list[np.ndarray]:
    random = np.random.default_rng(0)  # a fixed stride could keep step with a period

    def some(count: int, most: int) -> np.ndarray:
        return np.sort(random.choice(count, min(count, most), replace=False))

    samples = []
    for index in some(len(series), _MOST_SERIES).tolist():
        values = series[index]
        if len(values) > _MOST_STEPS:
            rows = some(len(values), _MOST_STEPS)
            values = (
                values[rows] if isinstance(values, Tensor) else rows_at(np.asarray(values), rows)
            )
        samples.append(as_float_tensor(values).detach().cpu().numpy())
    return samples
