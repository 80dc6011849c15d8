"""The head that forecasts each series of a panel on its own scale."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from plants_lightning.data import Split
from plants_lightning.data.frames import takes_frames
from plants_lightning.data.steps import last_target_steps
from plants_lightning.data.tensors import check_shape
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError, check_coverage
from plants_lightning.features.encoding import Encoder, causal_embeddings
from plants_lightning.features.spikes import without_spikes
from plants_lightning.tasks.forecasting.base_forecaster import as_split
from plants_lightning.tasks.forecasting.readouts import relative_to_recent

from .backtests import Backtester, Forecast
from .fitted import UNNAMED, Fitted, fit_panel
from .history import History, Panel

COVERAGE = 0.8


class PanelForecaster:
    """An ensemble of exponential smoothing, a ridge regression on lookbacks and seasonal naive.

    Channels that are neither targets nor known are past covariates or, if they never change
    within a series, static ones.

    Args:
        encoder: A trained `PLanTS` or another `Encoder`, which corrects the regression; or None.
        horizon: How many steps ahead to forecast.
        targets: The indices of the channels to forecast. Unset, all that are not known.
        known: The indices of the channels whose future is given, in rows at the end of a series
            that have no target.
        coverage: The share of the true values that the intervals should hold.
        mapper: `shared_map` shares the encoding among ranks.
        base_steps: If set, the base model joins the ensemble in the encoder's place, after at
            most this many steps of training on the series.

    Raises:
        InputError: If the horizon or the coverage is out of range.

    Example:
        >>> wave = 2 + np.sin(2 * np.pi * np.arange(420) / 20)
        >>> head = PanelForecaster(None, horizon=20).fit([wave[:400, None], 1e4 * wave[:400, None]])
        >>> np.allclose(head.predict(wave[:400]).values[:, 0], wave[400:], atol=0.01)
        True
    """

    base_steps: int | None = None  # which earlier releases did not pickle

    def __init__(
        self,
        encoder: Encoder | None,
        horizon: int,
        targets: Sequence[int] | None = None,
        known: Sequence[int] = (),
        coverage: float = COVERAGE,
        mapper: Mapper = map,
        base_steps: int | None = None,
    ) -> None:
        if not isinstance(horizon, int | np.integer) or horizon < 1:
            raise InputError(f"horizon must be a whole number of steps, from 1; got {horizon}.")
        check_coverage(coverage)
        self.encoder, self.horizon, self.coverage = encoder, int(horizon), coverage
        self.mapper, self._targets, self._known = mapper, targets, known
        self.base_steps = base_steps
        self._fitted: Fitted | None = None

    @property
    def fitted(self) -> Fitted:
        """What `fit` found; before it, an `InputError`."""
        if self._fitted is None:
            raise InputError("This PanelForecaster is not fitted: call fit first.")
        return self._fitted

    @takes_frames("split")
    def fit(self, recordings: Any) -> Self:
        """Choose the settings on the end of each series, then fit on all of it.

        Args:
            recordings: Raw (time, channels), several of them, or a `Split`. Its `starts` say
                where validation begins; without them, it takes the last quarter.

        Raises:
            InputError: If the roles do not suit the channels, or no series has four steps.
        """
        split = as_split(recordings)
        targets, known = self._roles(split.series[0].shape[1])
        ends = last_target_steps(split, targets) + 1 if len(known) else split.lengths()
        if ends.max() < 4:
            raise InputError(f"Forecasting needs at least 4 steps; there are {ends.max()}.")
        cuts = 3 * ends // 4 if split.starts is None else np.array(split.starts)
        # Intervals need errors at every lead, from more than one origin.
        cuts = np.minimum(cuts, np.maximum(ends - 2 * self.horizon, ends // 2)).clip(1)
        panel = Panel.of(split, cuts, targets, known, self.horizon)
        self._fitted = None
        histories = list(self._histories(split, panel, cuts, np.maximum(ends, 1)))
        self._fitted = fit_panel(histories, panel, self.horizon, self.base_steps)
        return self

    def predict(self, history: Any) -> Forecast:
        """The (horizon, targets) after one raw (time, channels) series, or a `Split` of one.

        With known covariates, they follow its last row that has a target.

        Raises:
            InputError: If the head is not fitted, or this is not one series with its channels.
        """
        return self.predict_with_mean(history)[0]

    @takes_frames("split")
    def predict_with_mean(self, history: Any) -> tuple[Forecast, np.ndarray]:
        """As `predict`, and the (horizon, targets) means, which unlike its values add up."""
        split = as_split(history)
        if len(split) > 1:
            raise InputError("predict takes one (time, channels) history; call it for each.")
        split = replace(split, ids=split.ids or [UNNAMED])
        ends = self.ends(split)
        (only,) = self._histories(split, self.fitted.panel, ends, ends, map)
        (backtest,) = Backtester(only, self.fitted, self.coverage).run(ends - 1)
        return Forecast(*(part[:, 0].T for part in backtest.forecast)), backtest.mean[:, 0].T

    def ends(self, split: Split) -> np.ndarray:
        """For each series, the number of steps before its forecast begins."""
        panel = self.fitted.panel
        for values in split.series:
            check_shape((1, *values.shape), len(panel.mean))
        return forecast_starts(split, panel.targets, panel.known)

    def histories(self, split: Split) -> Iterator[History]:
        """The series of a split for a `Backtester`, each having seen the steps before its start."""
        ends = self.ends(split)
        seen = np.array([split.start(index) for index in range(len(split))])
        return self._histories(split, self.fitted.panel, np.clip(seen, 1, ends), ends)

    def state_dict(self) -> dict[str, Any]:
        """The fit, as tensors and plain values. Before `fit` it raises `InputError`."""
        return self.fitted.state_dict()

    def load_state_dict(self, state: dict[str, Any]) -> Self:
        """Restore a fit from `state_dict`, with its roles and horizon. The encoder must be its."""
        self._fitted = Fitted.from_state(state)
        self.horizon = self._fitted.weights.shape[1]
        return self

    def _roles(self, channels: int) -> tuple[np.ndarray, np.ndarray]:
        known, targets = list(self._known), self._targets
        if targets is None:
            targets = [channel for channel in range(channels) if channel not in known]
        named = [*targets, *known]
        if not len(targets) or len(set(named) & set(range(channels))) < len(named):
            raise InputError(
                f"targets and known must be different indices below {channels}, with at least "
                f"one target; got {list(targets)} and {known}."
            )
        return np.array(targets, np.int64), np.array(known, np.int64)

    def _histories(
        self,
        split: Split,
        panel: Panel,
        seen: np.ndarray,
        ends: np.ndarray,
        mapper: Mapper | None = None,
    ) -> Iterator[History]:
        fitted = self._fitted
        embeds = "embeddings" in fitted.inputs_used() if fitted else self.base_steps is None

        def embed(index: int) -> np.ndarray:
            values = split.series[index][: ends[index]]
            if self.encoder is None or not embeds:
                return np.zeros((len(values), 0), np.float32)
            values = without_spikes(values, seen[index])
            return relative_to_recent(causal_embeddings(self.encoder, values))

        for index, embeddings in enumerate((mapper or self.mapper)(embed, range(len(split)))):
            steps = range(seen[index], ends[index])
            yield panel.history(split, index, steps, self.horizon, embeddings)


def forecast_starts(split: Split, targets: Any, known: Any) -> np.ndarray:
    """For each series, the steps before its forecast. Later rows give the `known` channels."""
    return np.maximum(last_target_steps(split, targets) + 1, 1) if len(known) else split.lengths()
