"""Starting a new model, on new data, from the weights of a trained one."""

import logging
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from torch import Tensor, nn

from plants_lightning.adapter.source import split_source
from plants_lightning.data import Schema, numbered_channels
from plants_lightning.data.channel_statistics import ChannelSummary, summarise_channels
from plants_lightning.data.split import require
from plants_lightning.data.tensors import check_shape
from plants_lightning.errors import InputError, check_choice, listed
from plants_lightning.module import PLanTS
from plants_lightning.nn.encoders import DilatedEncoder
from plants_lightning.nn.scaler import Scaler
from plants_lightning.objective.terms import ForecastTerm, TransitionTerm
from plants_lightning.storage.checkpoints import KEY, read_checkpoint
from plants_lightning.storage.learned import Learned
from plants_lightning.tasks import TASKS

from .construction import SIZES
from .defaults import crop_length_for, model_defaults
from .scaler_fitting import warn_of_wild_readings

logger = logging.getLogger(__name__)
# Data is like the old if no mean has moved by more deviations, and no deviation by a larger factor.
_MOST_SHIFT, _MOST_FACTOR = 1.0, 2.0


def from_pretrained(
    checkpoint_path: str | Path, data: Any, *, task: str | None = None, **arguments: Any
) -> PLanTS:
    """A new model for `data` that starts from a checkpoint's weights, as --pretrained does.

    It can embed at once, or be fitted further. Nothing that the checkpoint names is built.

    Args:
        checkpoint_path: A local file.
        data: Any datamodule or DataLoader. It needs no labels.
        task: For data that has no schema. Unset, it follows from any labels.
        arguments: Of `PLanTS`, in place of the defaults of the data's task. Pass a new
            instance of any custom encoder that the checkpoint has.

    Raises:
        InputError: If the checkpoint is not ours, or an argument contradicts its architecture.
    """
    checkpoint = read_checkpoint(checkpoint_path)
    check_choice("task", task, (None, *TASKS))
    data = split_source(data, task)
    check_choice("task", task, (None, data.schema.task))
    # The crops would decide only the depth, which is the checkpoint's.
    defaults = model_defaults(data.schema, crop_length_for(data.schema)) | architecture(checkpoint)
    model = PLanTS(**defaults | arguments)
    take_over(model, checkpoint, data)
    return model


def architecture(checkpoint: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `PLanTS` that a model needs to take a checkpoint's weights."""
    trained = checkpoint["hyper_parameters"]
    if trained.get("folded"):
        raise InputError(
            "The base model has no embeddings to start from. Fit without it: forecasts and gaps "
            "build on it by themselves."
        )
    needed = {name: trained.get(name) for name in (*SIZES, "causal")}
    if not all(isinstance(value, int) for value in needed.values()):
        raise InputError("The checkpoint is damaged: the sizes of its networks are missing.")
    del needed["in_channels"]
    if trained.get("lambda_") == 1:  # it has no transition encoder
        needed["lambda_"] = 1.0
    return needed


def check_architecture(checkpoint: Mapping[str, Any], settings: Mapping[str, Any]) -> None:
    """Raise an `InputError` if arguments of `PLanTS` contradict a checkpoint's architecture."""
    changed = [name for name, value in architecture(checkpoint).items() if settings[name] != value]
    trained = checkpoint["hyper_parameters"]
    if settings["lambda_"] == 1 and trained.get("lambda_") != 1:
        changed.append("lambda_")
    if changed:
        values = ", ".join(f"{name}={trained.get(name)}" for name in changed)
        flags = ", ".join(f"--model.{name}" for name in changed)
        raise InputError(
            f"The pretrained model has {values}, which cannot change. Leave {flags} unset, in "
            "configs too, or fit without --pretrained."
        )


def take_over(model: PLanTS, checkpoint: Mapping[str, Any], data: Any) -> None:
    """Give a new model a checkpoint's averaged weights, and a scaler and schema for `data`.

    Args:
        model: Untrained, with the channels of `data`. Changed in place.
        checkpoint: In the current format.
        data: Anything with `schema` and `split(name)`.

    Raises:
        InputError: If the weights do not fit the model.
    """
    check_shape((1, 1, len(data.schema.channels)), model.hparams["in_channels"])
    check_architecture(checkpoint, model.hparams)
    if checkpoint[KEY].get("custom_encoders") and model.averaged.built_in:
        raise InputError(
            "The pretrained model has a custom encoder. Pass a new one of the same kind as "
            "state_encoder or transition_encoder."
        )
    state, new = checkpoint["state_dict"], data.schema
    old = _trained_on(checkpoint)
    order = _old_positions(old, new)
    for part, encoder in model.encoders.items():
        weights = _below(state, f"averaged.encoders.{part}.")
        if order != list(range(len(old.channels))):
            weights = _for_other_channels(weights, encoder, order, old)
        _load(encoder, weights, f"{part} encoder")
    model.averaged.encoders.load_state_dict(model.encoders.state_dict())
    if model.hparams["balance_parts"]:  # they serve until the first step replaces them
        model.averaged.spreads.copy_(state["averaged.spreads"])
    _take_terms(cast(nn.ModuleDict, model.objective.terms), state, order)

    if hasattr(data, "channel_summary"):
        summary = data.channel_summary()
    else:
        summary = summarise_channels((data.split("train") or require(data, "predict")).series)
    warn_of_wild_readings(summary, new.channels)
    if order is None:
        logger.warning(
            "The pretrained model has other channels (%s) than the data (%s). Its layers that "
            "depend on them start afresh and need training, the others are kept, and the scaler "
            "is fitted to this data.",
            listed(old.channels, 6),
            listed(new.channels, 6),
        )
    else:
        summary = _keep_scale_if_alike(summary, state, old, new, order)
    model.averaged.scaler.fit(summary)
    model.schema = new
    if old.time_step and new.time_step and new.time_step.differs(old.time_step):
        logger.warning(
            "The data has a time step of %s, but the model was pretrained on one of %s. Each row "
            "counts as one step, so its weights may need more training.",
            new.time_step,
            old.time_step,
        )


def _trained_on(checkpoint: Mapping[str, Any]) -> Schema:
    learned = Learned.from_state(checkpoint["state_dict"])
    if learned and learned.schema:
        return learned.schema
    count = checkpoint["hyper_parameters"]["in_channels"]  # it trained on a plain DataLoader
    return Schema("none", numbered_channels(count), named=False)


def _old_positions(old: Schema, new: Schema) -> list[int] | None:
    """For each of the data's channels, its place in the model; None if they are other channels."""
    if len(old.channels) != len(new.channels):
        return None
    if old.channels == new.channels or not (old.named and new.named):
        return list(range(len(old.channels)))
    for spelling in (str, _without_case_or_spacing):
        places = {spelling(name): place for place, name in enumerate(old.channels)}
        wanted = [spelling(name) for name in new.channels]
        if sorted(places) == sorted(wanted):
            return [places[name] for name in wanted]
    return None


def _without_case_or_spacing(name: str) -> str:
    return re.sub(r"[\s_]+", "", name.casefold())


def _for_other_channels(
    weights: dict[str, Tensor], encoder: nn.Module, order: list[int] | None, old: Schema
) -> dict[str, Tensor]:
    """With the input layer put in the data's order or, without an order, as the encoder has it."""
    if not isinstance(encoder, DilatedEncoder):
        raise InputError(
            "It is unknown which layers of a custom encoder depend on the channels, so the data "
            f"must have the pretrained model's, in its order: {listed(old.channels, 6)}."
        )
    if order is None or "entry.weight" not in weights:
        return weights | encoder.entry.state_dict(prefix="entry.")
    return weights | {"entry.weight": weights["entry.weight"][:, order]}


def _take_terms(terms: nn.ModuleDict, state: Mapping[str, Tensor], order: list[int] | None) -> None:
    """A fresh prediction head would send noise into the trained encoders for its first steps."""
    for name, term in terms.items():
        weights = _below(state, f"objective.terms.{name}.")
        if isinstance(term, ForecastTerm) and order is not None:
            # Its outputs are the channels at one lead, then those at the next.
            weights = {
                key: value.unflatten(0, (-1, len(order)))[:, order].flatten(0, 1)
                for key, value in weights.items()
            }
        elif not isinstance(term, TransitionTerm) and (order is None or order != sorted(order)):
            continue  # it may depend on the channels
        if weights:
            _load(term, weights, f"term {name!r}")


def _keep_scale_if_alike(
    summary: ChannelSummary, state: Mapping[str, Tensor], old: Schema, new: Schema, order: list[int]
) -> ChannelSummary:
    """The weights read levels and amplitudes on the old scale, so it stays while it suits."""
    scaler = Scaler(len(order))
    _load(scaler, _below(state, "averaged.scaler."), "scaler")
    mean, deviation = (values[order] for values in scaler.statistics())
    # A constant channel's deviation is a stand-in.
    factor = np.where(summary.high > summary.low, summary.deviation / deviation, 1)
    unlike = np.abs(summary.mean - mean) > _MOST_SHIFT * deviation
    unlike |= np.maximum(factor, 1 / factor) > _MOST_FACTOR
    if old.units and new.units:
        for channel, unit in enumerate(new.units):
            old_unit = old.units[order[channel]]
            unlike[channel] |= bool(unit and old_unit and unit != old_unit)
    matched = "name" if old.named and new.named else "position"
    start = f"Starting from the pretrained weights, with the channels matched by {matched}."
    if scaler.fitted and not unlike.any():
        logger.info("%s The data is on the scale that they know, so the scaler is kept.", start)
        return replace(summary, mean=mean, deviation=deviation)
    names = listed([new.channels[channel] for channel in np.flatnonzero(unlike)], 6)
    reason = f"The level, spread or unit of {names} differs" if scaler.fitted else "It has none"
    logger.warning("%s %s, so the scaler is fitted to this data.", start, reason)
    return summary


def _below(state: Mapping[str, Tensor], prefix: str) -> dict[str, Tensor]:
    return {key[len(prefix) :]: value for key, value in state.items() if key.startswith(prefix)}


def _load(module: nn.Module, weights: Mapping[str, Tensor], name: str) -> None:
    try:
        module.load_state_dict(weights)
    except RuntimeError as error:
        raise InputError(f"The pretrained weights do not fit the {name}. {error}") from error
