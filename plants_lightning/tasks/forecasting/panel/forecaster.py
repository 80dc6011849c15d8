"""The head that forecasts each series of a panel on its own scale."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from plants_lightning.data import Split
from plants_lightning.data.frames import takes_frames
from plants_lightning.data.sampling import sample_indices
from plants_lightning.data.steps import last_target_steps
from plants_lightning.data.tensors import check_shape
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError, check_coverage
from plants_lightning.features.encoding import Encoder, each_causal_embedding
from plants_lightning.features.spikes import without_spikes
from plants_lightning.tasks.forecasting.base_forecaster import as_split
from plants_lightning.tasks.forecasting.readouts import relative_to_recent

from .backtests import Backtester, Forecast
from .fitted import UNNAMED, Fitted, fit_panel
from .history import History, Panel

COVERAGE = 0.8
_BATCH_VALUES = 1 << 13
_MOST_SERIES = 1500  # which settle all that a panel has in common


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
        # Without the base model, each series needs its own choice of a fallback.
        some = sample_indices(len(split), len(split) if self.base_steps is None else _MOST_SERIES)
        histories = list(self._histories(split.take(some), panel, cuts[some], ends[some].clip(1)))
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
        *parts, mean = self.forecasts(replace(split, ids=split.ids or [UNNAMED]), map)[0]
        return Forecast(*parts), mean

    def forecasts(self, split: Split, mapper: Mapper | None = None) -> np.ndarray:
        """(series, 4, horizon, targets): each one's forecast, its two bounds, and its mean."""
        ends, fitted = self.ends(split), self.fitted

        def of_batch(indices: np.ndarray) -> np.ndarray:
            end = int(ends[indices[0]])
            history = self._history(split, fitted.panel, indices, range(end, end))
            (found,) = Backtester(history, fitted, self.coverage).run(np.array([end - 1]))
            return history.by_series(np.stack([*found.forecast, found.mean], axis=-1)[:, 0])

        batches = self._batches(split, ends, ends)
        answers = np.empty((len(split), len(fitted.panel.targets), self.horizon, 4))
        for indices, each in zip(batches, (mapper or self.mapper)(of_batch, batches), strict=True):
            answers[indices] = each
        return answers.transpose(0, 3, 2, 1)

    def ends(self, split: Split) -> np.ndarray:
        """For each series, the number of steps before its forecast begins."""
        panel = self.fitted.panel
        for values in split.series:
            check_shape((1, *values.shape), len(panel.mean))
        return forecast_starts(split, panel.targets, panel.known)

    def histories(self, split: Split) -> Iterator[History]:
        """A split in batches for a `Backtester`. A series has seen the steps before its start."""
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

    def _batches(self, split: Split, seen: np.ndarray, ends: np.ndarray) -> list[np.ndarray]:
        """The indices of series that can be stacked, a few thousand values at a time."""
        alike, batches = defaultdict(list), []
        for index, key in enumerate(zip(split.lengths(), seen, ends, strict=True)):
            alike[key].append(index)
        for (length, _, _), indices in alike.items():
            size = max(_BATCH_VALUES // ((length + self.horizon) * split.series[0].shape[1]), 1)
            batches += np.split(np.array(indices), range(size, len(indices), size))
        return batches

    def _histories(
        self, split: Split, panel: Panel, seen: np.ndarray, ends: np.ndarray
    ) -> Iterator[History]:
        def of_batch(indices: np.ndarray) -> History:
            return self._history(split, panel, indices, range(seen[indices[0]], ends[indices[0]]))

        return iter(self.mapper(of_batch, self._batches(split, seen, ends)))

    def _history(self, split: Split, panel: Panel, indices: np.ndarray, steps: range) -> History:
        fitted, embeddings = self._fitted, np.zeros((len(indices), steps.stop, 0), np.float32)
        embeds = "embeddings" in fitted.inputs_used() if fitted else self.base_steps is None
        if embeds and self.encoder is not None:
            series = [without_spikes(split.series[i][: steps.stop], steps.start) for i in indices]
            found = each_causal_embedding(self.encoder, series)
            embeddings = np.stack(list(map(relative_to_recent, found)))
        return panel.history(split, indices, steps, self.horizon, embeddings)


def forecast_starts(split: Split, targets: Any, known: Any) -> np.ndarray:
    """For each series, the steps before its forecast. Later rows give the `known` channels."""
    return np.maximum(last_target_steps(split, targets) + 1, 1) if len(known) else split.lengths()
