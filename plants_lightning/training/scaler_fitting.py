"""Fitting the scaler to whatever a Trainer was given to train on."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from lightning import Trainer
from torch import Tensor

from plants_lightning.adapter.loaders import (
    can_read_ahead,
    keeping_random_state,
    own_draws,
    read_ahead,
)
from plants_lightning.data.channel_statistics import (
    ASSUMED_DEVIATIONS,
    ChannelSummary,
    summarise_channels,
)
from plants_lightning.data.tensors import check_shape
from plants_lightning.lightning_internals import given_data
from plants_lightning.nn.scaler import Scaler
from plants_lightning.objective.batches import series_of

from .defaults import BATCH_SIZE

logger = logging.getLogger(__name__)
_MOST_ITEMS = 100_000
# In deviations. A loader may drop, crop or augment at random, so it gives only an estimate.
_SAME_STATISTICS, _SAME_ESTIMATES = 1e-3, 0.2


def fit_scaler(scaler: Scaler, trainer: Trainer, first_batch: Tensor, names: Sequence[str]) -> None:
    """Fit the scaler, alike on every rank, and warn of wild readings.

    Args:
        scaler: Changed in place.
        trainer: Its datamodule or loader has the training data.
        first_batch: Raw (n, time, channels), for a loader that cannot be read ahead.
        names: Of the channels.
    """
    summary = trainer.strategy.broadcast(_summary(trainer, first_batch))
    scaler.fit(summary)
    if trainer.is_global_zero:
        warn_of_wild_readings(summary, names)


def warn_of_wild_readings(summary: ChannelSummary, names: Sequence[str]) -> None:
    """Name each channel whose scale leaves out a few of its readings."""
    for channel in np.flatnonzero(~np.isnan(summary.wild)):
        logger.warning(
            "Channel %r has a few wild readings, such as %.6g where the others run from %.6g to "
            "%.6g. They are left out of its scale, and damped. If they are codes for missing "
            "values, make them NaN or list them in --data.missing_values.",
            names[channel],
            summary.wild[channel],
            summary.low[channel],
            summary.high[channel],
        )


def report_kept_scaler(scaler: Scaler, trainer: Trainer, first_batch: Tensor) -> None:
    """Say so if a trained model goes on with other data than its scaler was fitted on."""
    exact = hasattr(given_data(trainer)["train"], "channel_statistics")
    if not trainer.is_global_zero or not (exact or can_read_ahead(trainer.train_dataloader)):
        return
    mean, deviation = scaler.statistics()
    summary = _summary(trainer, first_batch)
    changes = np.abs([summary.mean - mean, summary.deviation - deviation]) / deviation
    if changes.max() > (_SAME_STATISTICS if exact else _SAME_ESTIMATES):
        logger.warning(
            "The training data differs from what the model first trained on. It keeps the old "
            "scaler, which its weights depend on; to scale by this data, fit a new model."
        )


def _summary(trainer: Trainer, first_batch: Tensor) -> ChannelSummary:
    """From the datamodule, else from the loader's dataset, else from the first batch.

    A stream may be endless or readable only once, so it is never read ahead.
    """
    datamodule = given_data(trainer)["train"]
    if hasattr(datamodule, "channel_summary"):
        return datamodule.channel_summary()
    if hasattr(datamodule, "channel_statistics"):
        return ChannelSummary.from_statistics(*datamodule.channel_statistics())
    with keeping_random_state():
        summary = summarise_channels(_series(trainer.train_dataloader, first_batch))
    if can_read_ahead(trainer.train_dataloader):
        return summary
    # A channel that is constant in one batch may only be at rest.
    unseen = ASSUMED_DEVIATIONS * (summary.spread == 0)
    return replace(summary, low=summary.low - unseen, high=summary.high + unseen)


def _series(loader: Any, first_batch: Tensor) -> Iterator[np.ndarray]:
    batches: Any = [first_batch]
    if can_read_ahead(loader):
        most = math.ceil(_MOST_ITEMS / (loader.batch_size or BATCH_SIZE))
        batches = read_ahead(loader, list(islice(own_draws(loader), most)))
    for batch in batches:
        x = series_of(batch)
        check_shape(x.shape, first_batch.shape[2])
        yield x.detach().cpu().double().flatten(0, 1).numpy()
