"""The head that finds states without labels, and knows them again in new recordings."""

from collections.abc import Mapping
from functools import reduce
from typing import Any, Self

import numpy as np
import torch

from plants_lightning.data import Series
from plants_lightning.data.channel_statistics import without_stray_readings
from plants_lightning.data.frames import takes_frames
from plants_lightning.data.steps import observed_rows
from plants_lightning.data.tensors import as_float_tensor, check_shape
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError, check_range
from plants_lightning.features.encoding import Encoder

from .naming import NEW, Signatures, learn, match, reduced
from .reading import SignalReader
from .search import find_states
from .views import PATCH_STRIDE


class StateFinder:
    """Finds the change points of a recording, and merges its segments into recurring states.

    Args:
        encoder: A trained `PLanTS`, or any other `Encoder`.
        most: The most states, known and new together. Unset, their number follows the data.
        mapper: `shared_map` shares the recordings among ranks.

    Raises:
        InputError: If `most` is below 1.

    Example:
        >>> from plants_lightning.features.encoding import RawValues
        >>> noise = np.random.default_rng(0).normal(0, 0.1, (900, 1))
        >>> recording = np.repeat([0, 5, 0], 300)[:, None] + noise
        >>> head = StateFinder(RawValues([recording])).fit([recording])
        >>> head.predict(recording[200:])[[50, 250, 550]].tolist()
        [0, 1, 0]
    """

    def __init__(self, encoder: Encoder, most: int | None = None, mapper: Mapper = map) -> None:
        if most is not None:
            check_range("most", most, 1)
        self.encoder, self.most, self.mapper = encoder, most, mapper
        self._reader = SignalReader(encoder)
        self._known: Signatures | None = None

    @property
    def count(self) -> int:
        """How many states `fit` found. They are numbered from 0, the commonest first."""
        return len(self._fitted())

    @takes_frames("series")
    def fit(self, series: Series) -> Self:
        """Find the states of raw (time, channels) recordings.

        Raises:
            InputError: If they have another shape, or no step has a value.
        """
        series = [_as_recording(series[index]) for index in range(len(series))]
        self._reader.fit(series)

        def work(values: np.ndarray) -> Signatures:
            return self._search(values)[1]

        found = self.mapper(work, [values for values in series if observed_rows(values).any()])
        # The longest recording tells its states apart best, so it names them first.
        known = reduce(learn, sorted(found, key=lambda states: -states.sizes.sum()))
        known = reduced(known, self.most or len(known))
        self._known = known.take(np.argsort(-known.sizes, kind="stable"))
        return self

    @takes_frames("recording")
    def predict(self, values: np.ndarray) -> np.ndarray:
        """The (time,) states of raw (time, channels).

        States that `fit` did not find are numbered from `count`, anew for each recording. A step
        without values keeps the state before it, and a recording without any is all -1.
        """
        known = self._fitted()
        values = _as_recording(values)
        if not (observed := observed_rows(values)).any():
            return np.full(len(values), -1)
        states, found = self._search(values)
        names = match(found, known, self.most)
        names[names == NEW] = len(known) + np.arange(np.count_nonzero(names == NEW))
        return names[states][np.maximum(observed.cumsum() - 1, 0)]

    def state_dict(self) -> dict[str, Any]:
        """The fit, as tensors and plain values."""
        known = {name: torch.from_numpy(value) for name, value in vars(self._fitted()).items()}
        return {"reader": self._reader.state_dict(), "known": known, "most": self.most}

    def load_state_dict(self, state: Mapping[str, Any]) -> Self:
        """Restore a fit from `state_dict`. The head must have the same encoder."""
        self._reader.load_state_dict(state["reader"])
        self._known = Signatures(**{name: v.cpu().numpy() for name, v in state["known"].items()})
        self.most = state["most"]
        return self

    def _search(self, values: np.ndarray) -> tuple[np.ndarray, Signatures]:
        """The observed steps' states, numbered as they first appear, and what each is like."""
        signal = self._reader.read(values)
        states = find_states(signal)
        _, first_steps = np.unique(states, return_index=True)
        states = first_steps.argsort().argsort()[states]
        # A segment is longer than a cell, so every state is among these.
        return states, Signatures.of(signal.patches, states[::PATCH_STRIDE])

    def _fitted(self) -> Signatures:
        if self._known is None:
            raise InputError("This StateFinder is not fitted: call fit first.")
        return self._known


def _as_recording(values: Any) -> np.ndarray:
    values = as_float_tensor(values).cpu().numpy()
    check_shape((1, *values.shape), channels=values.shape[-1])  # the encoder checks the channels
    return without_stray_readings([values])[0] if observed_rows(values).any() else values
