"""TS2Vec, the authors' code as repackaged on PyPI, with its own defaults."""

from pathlib import Path
from typing import Any

import numpy as np
import torch

from plants_lightning.storage.files import atomic_path


def fit_ts2vec(train: np.ndarray, seed: int, device: str = "cpu", crop: int | None = None) -> Any:
    """Train on standardised (n, time, channels) values; `crop` cuts longer series into sections."""
    from ts2vec import TS2Vec

    np.random.seed(seed)  # noqa: NPY002 - TS2Vec draws from the global generator
    torch.manual_seed(seed)
    model = TS2Vec(input_dims=train.shape[2], device=device, max_train_length=crop)
    model.fit(train)
    return model


def ts2vec_embeddings(
    cache: Path, train: np.ndarray, others: np.ndarray, seed: int, crop: int | None = None
) -> np.ndarray:
    """Max-pooled embeddings of `others`, kept in `cache` because training takes minutes."""
    if not cache.exists():
        mean, deviation = np.nanmean(train, axis=(0, 1)), np.nanstd(train, axis=(0, 1))
        model = fit_ts2vec((train - mean) / deviation, seed, crop=crop)
        embeddings = model.encode((others - mean) / deviation, encoding_window="full_series")
        with atomic_path(cache) as partial:
            np.save(partial, embeddings)
    return np.load(cache)
