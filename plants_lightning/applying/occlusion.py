"""How far an answer weakens when a channel, or a part of the time, is hidden."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from plants_lightning.data.steps import marked_spans, observed_span

NAMED_SHARE = 0.5
"""Of the largest effect, from which a channel or a part is named."""
_PARTS = 16


class Evidence(NamedTuple):
    """The stretch that counts most, the effect of hiding it, and that of each of the channels."""

    first: int
    stop: int
    effect: float
    by_channel: np.ndarray


def occlude(values: np.ndarray, weakening: Callable[[list[np.ndarray]], np.ndarray]) -> Evidence:
    """For (time, channels). `weakening` gives the effect of each changed copy on the answer."""
    span, channels = observed_span(values), values.shape[1]
    edges = np.unique(np.linspace(span.start, span.stop, _PARTS + 1).round().astype(np.int64))
    parts = len(edges) - 1
    # Two parts go together, so that what lies across an edge is hidden whole once.
    pairs = [slice(edges[max(k - 1, 0)], edges[min(k + 1, parts)]) for k in range(parts + 1)]
    columns = [np.s_[:, channel] for channel in range(channels)]
    effects = weakening(list(_hidden(values, [*pairs, *columns]))).clip(0)
    by_part = np.minimum(effects[:parts], effects[1 : parts + 1])
    by_channel = effects[parts + 1 :] if channels > 1 else np.ones(1)
    if not by_part.any():
        return Evidence(span.start, span.stop, 0.0, by_channel)
    runs = marked_spans(by_part >= NAMED_SHARE * by_part.max())
    first, stop = next(edges[[a, b]] for a, b in runs if a <= by_part.argmax() < b)
    (effect,) = weakening(list(_hidden(values, [slice(first, stop)])))
    # All of it cannot be hidden at once, and it counts for at least as much as a part of it.
    return Evidence(first, stop, max(effect, by_part.max()), by_channel)


def _hidden(values: np.ndarray, parts: list[Any]) -> Iterator[np.ndarray]:
    """The series without each part in turn; unchanged where nothing else would be left."""
    for part in parts:
        copy = values.copy()
        copy[part] = np.nan
        yield values if np.isnan(copy).all() else copy
