"""What a sceptic would use instead: a simple baseline, and a network trained on labels alone."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch

from plants_lightning.data import Series, Split
from plants_lightning.data.channel_statistics import without_stray_readings
from plants_lightning.data.sampling import evenly
from plants_lightning.distributed import Mapper
from plants_lightning.features.encoding import RawValues, step_embeddings
from plants_lightning.features.pooling import Pooler
from plants_lightning.nn.tuned import TunedNetwork
from plants_lightning.progress import tracked
from plants_lightning.tasks import LabelKind
from plants_lightning.tasks.supervised.head import Baseline
from plants_lightning.tasks.supervised.labels import labelled_series

from .head import network_scores, ridge_for
from .readouts import MAX_CASES

_ROCKET_FITTED_SERIES = 256
_ROCKET_BATCH = 128
_ROCKET_STEPS = (9, 5000)  # its kernels are 9 long, and its cost grows with the length


def simple_baseline(
    kind: LabelKind, outputs: int, train: Split, series: Series, mapper: Mapper = map
) -> Baseline:
    """The answers for raw `series` of the best simple method, fitted on `train`.

    That is our ridge on MiniRocket's features or on statistics of the values, whichever has the
    lower leave-one-out loss.
    """
    train = train.take(labelled_series(train, kind, MAX_CASES))
    labels = np.asarray(train.labels)
    train = replace(train, series=without_stray_readings(train.series))
    raw = RawValues(train.series)
    transforms: dict[str, Callable[[Series], np.ndarray]] = {
        "MiniRocket": _MiniRocket(raw, train, mapper),
        "raw statistics": Pooler(raw, "rich", mapper).fit(train.series),
    }
    ridges, losses = {}, {}
    for name, transform in transforms.items():
        ridges[name] = ridge = ridge_for(kind, outputs, mapper)
        ridge.fit(transform(train.series), labels, train.groups)
        losses[name] = ridge.losses(ridge.held_out, labels).mean()
    best = min(losses, key=losses.__getitem__)
    ridge = ridges[best]
    values = ridge.values(ridge.scores(transforms[best](series)))
    return Baseline(best, ridge.decide(values), values)


def network_alone(
    network: TunedNetwork, kind: LabelKind, series: Series, mapper: Mapper = map
) -> Baseline:
    """The answers of a network's own output layer."""
    ridge = ridge_for(kind, network.outputs)
    values = ridge.values(network_scores(network, series, mapper))
    return Baseline("from scratch", ridge.decide(values), values)


class _MiniRocket:
    """aeon's MiniRocket on standardised series, cut or padded with zeros to one length."""

    def __init__(self, raw: RawValues, train: Split, mapper: Mapper) -> None:
        import numba
        from aeon.transformations.collection.convolution_based import MiniRocket

        self._raw, self._mapper = raw, mapper
        self._length = int(np.clip(train.lengths().max(), *_ROCKET_STEPS))
        sample = self._as_array(train.series, evenly(len(train), _ROCKET_FITTED_SERIES))
        threads = torch.get_num_threads()
        jobs = min(threads, numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
        self._rocket = MiniRocket(n_jobs=jobs, random_state=0).fit(sample)
        # Numba starts its threads in the first transform, and then sets PyTorch's to all cores too.
        self._rocket.transform(sample[:1])
        torch.set_num_threads(threads)

    def __call__(self, series: Series) -> np.ndarray:
        def work(first: int) -> np.ndarray:
            indices = np.arange(first, min(first + _ROCKET_BATCH, len(series)))
            return self._rocket.transform(self._as_array(series, indices))

        firsts = range(0, len(series), _ROCKET_BATCH)
        return np.concatenate(list(tracked(self._mapper(work, firsts), len(firsts), "MiniRocket")))

    def _as_array(self, series: Series, indices: np.ndarray) -> np.ndarray:
        x = np.zeros((len(indices), len(self._raw.mean), self._length), np.float32)
        for row, index in zip(x, indices, strict=True):
            values = step_embeddings(self._raw, series[index][: self._length])
            row[:, : len(values)] = values.T
        return x
