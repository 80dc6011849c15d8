"""The scales on which a series is forecast."""

import numpy as np

from .history import History

_NEAR_ZERO = 0.5  # of a channel's mean size: below it, the arcsinh scale is linear
_REACH = 4  # deviations past the values seen, beyond which it is linear again


class Standardised:
    """Each target in deviations from its own mean."""

    def __init__(self, history: History) -> None:
        self._mean, self.deviation = _statistics(self._transformed(_known(history)))

    def forward(self, values: np.ndarray) -> np.ndarray:
        """Raw (targets, time) on this scale."""
        return (self._transformed(values) - self._mean) / self.deviation

    def back(self, forecast: np.ndarray) -> np.ndarray:
        """A (targets, origins, leads) forecast in the data's units."""
        return forecast * self.deviation[..., None] + self._mean[..., None]

    def _transformed(self, values: np.ndarray) -> np.ndarray:
        return values


class Arcsinh(Standardised):
    """Like a logarithm, but for any sign. Seasons and effects multiply, and spikes weigh less."""

    def __init__(self, history: History) -> None:
        known = _known(history)
        size, spread = _statistics(np.abs(known))
        self._knee = _NEAR_ZERO * size + 0.01 * spread
        super().__init__(history)
        seen = np.abs(np.nan_to_num(self._transformed(known)))
        self._limit = seen.max(axis=1, keepdims=True) + np.minimum(_REACH * self.deviation, 1)

    def back(self, forecast: np.ndarray) -> np.ndarray:
        transformed, limit = super().back(forecast), self._limit[..., None]
        within = transformed.clip(-limit, limit)  # a trend would otherwise grow exponentially
        return self._knee[..., None] * (np.sinh(within) + np.cosh(limit) * (transformed - within))

    def _transformed(self, values: np.ndarray) -> np.ndarray:
        return np.arcsinh(values / self._knee)


SCALES = (Standardised, Arcsinh)


def _known(history: History) -> np.ndarray:
    """The (targets, time) values that may set a scale, with NaN for the others.

    They are the seen ones or, if those are all alike, those up to the first change. No forecast
    before that change uses the scale.
    """
    stops = np.maximum(history.varied().argmax(axis=1, keepdims=True) + 1, history.seen)
    steps = np.arange(stops.max())
    return np.where(steps < stops, history.targets[:, : len(steps)], np.nan)


def _statistics(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(targets, 1) means and deviations."""
    known = np.ma.masked_invalid(values)
    mean, deviation = known.mean(axis=1).filled(0), known.std(axis=1).filled(0)
    return mean[:, None], (deviation + 1e-9 * np.abs(mean) + 1e-100)[:, None]
