"""Checking the model's settings and building its networks from them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

import torch
from torch import nn

from plants_lightning.errors import InputError, check_choice, check_range
from plants_lightning.nn.backbone import Backbone
from plants_lightning.nn.encoders import DilatedEncoder
from plants_lightning.nn.folds import INPUTS
from plants_lightning.objective.hidden_steps import HiddenSteps
from plants_lightning.objective.settings import LossSettings
from plants_lightning.objective.terms import Term, standard_terms
from plants_lightning.objective.weighted_sum import Objective

SIZES = (
    "in_channels",
    "state_channels",
    "transition_channels",
    "hidden_channels",
    "transition_hidden_channels",
    "depth",
    "block_layers",
    "exits",
)
_UNBOUNDED = float("inf")
_RANGES: dict[str, tuple[float, float]] = {
    **dict.fromkeys((*SIZES, "k", "max_length"), (1, _UNBOUNDED)),
    "depth": (1, 16),
    "alpha": (0, 1),
    "lambda_": (0, 1),
    "mask_probability": (0, 0.99),
    "distance_weight": (0, _UNBOUNDED),
    "view_weight": (0, _UNBOUNDED),
    "forecast_weight": (0, _UNBOUNDED),
    "learning_rate": (0, _UNBOUNDED),
    "weight_decay": (0, _UNBOUNDED),
    "averaging_power": (0, 1e6),
    "embedding_scale": (1e-6, _UNBOUNDED),
}
_LEAST_IF_SET = {"target_temperature": 1e-6, "cosine_temperature": 1e-3, "max_patches": 3}


def check_settings(settings: Mapping[str, Any]) -> None:
    """Raise an `InputError` that names the first argument of `PLanTS` that is out of range."""
    for name, (low, high) in _RANGES.items():
        check_range(name, settings[name], low, high)
    for name, least in _LEAST_IF_SET.items():
        if settings[name] is not None:
            check_range(name, settings[name], least)
    check_choice("patch_pooling", settings["patch_pooling"], ("max", "mean", "flatten"))
    check_choice("schedule", settings["schedule"], ("constant", "cosine"))
    if settings["windows"] is not None:
        if not settings["windows"]:
            raise InputError("windows is empty. List patch lengths, or leave it unset.")
        for window in settings["windows"]:
            check_range("Each of windows", window, 2, settings["max_length"])


def build_networks(
    settings: Mapping[str, Any],
    state: nn.Module | None,
    transition: nn.Module | None,
    seed: int,
    extra_terms: Sequence[Term] = (),
) -> tuple[Backbone, Objective | HiddenSteps]:
    """The scaler with both encoders, and the loss terms.

    Args:
        settings: The arguments of `PLanTS`.
        state: The user's own state encoder, or None for ours.
        transition: The same for the transition encoder.
        seed: Of our encoders' first weights.
        extra_terms: The user's own loss terms.

    Raises:
        InputError: If an encoder does not give a vector for each step, or a term has no name.
    """
    if settings["folded"]:
        if state is not None or transition is not None or extra_terms:
            raise InputError("A folded model takes no encoder or loss term of your own.")
        return _folded_networks(settings, seed)
    channels = settings["in_channels"]
    with _never_in_half_precision():
        encoders = {}
        encoders["state"], state_size = _encoder(settings, "state", "hidden_channels", state)
        transition_size = 0
        if settings["lambda_"] < 1:  # else it would get no gradient and only add noise
            encoders["transition"], transition_size = _encoder(
                settings, "transition", "transition_hidden_channels", transition
            )
        size, scale = state_size + transition_size, settings["embedding_scale"]
        backbone = Backbone(channels, encoders, settings["causal"], size, scale)
        backbone.initialise(seed, custom=False)
        loss = LossSettings(**{field.name: settings[field.name] for field in fields(LossSettings)})
        terms = standard_terms(loss, channels, state_size, transition_size)
    return backbone, Objective(loss, [*terms, *extra_terms])


def _folded_networks(settings: Mapping[str, Any], seed: int) -> tuple[Backbone, HiddenSteps]:
    """The state encoder alone, on the folds of one channel, and the loss on hidden steps."""
    if not settings["causal"]:
        raise InputError("A folded model must not see the steps that it predicts: set causal=True.")
    with _never_in_half_precision():
        encoder, size = _encoder(
            {**settings, "in_channels": INPUTS}, "state", "hidden_channels", None
        )
        backbone = Backbone(settings["in_channels"], {"state": encoder}, True, size)
        backbone.folded = True
        backbone.initialise(seed, custom=False)
        return backbone, HiddenSteps(size)


def _encoder(
    settings: Mapping[str, Any], part: str, width_setting: str, custom: nn.Module | None
) -> tuple[nn.Module, int]:
    """One part's encoder, and the features that it gives for a step."""
    if custom is not None:
        return custom, _output_size(custom, settings["in_channels"], part)
    size = settings[f"{part}_channels"]
    encoder = DilatedEncoder(
        in_channels=settings["in_channels"],
        out_channels=size,
        hidden_channels=settings[width_setting],
        depth=settings["depth"],
        block_layers=settings["block_layers"],
        causal=settings["causal"],
        exits=settings["exits"],
    )
    return encoder, size


def _output_size(encoder: nn.Module, channels: int, part: str) -> int:
    like = next(encoder.parameters(), torch.empty(0))
    training = encoder.training
    try:
        with torch.no_grad():
            z = encoder.eval()(like.new_zeros(2, 32, channels))
    except RuntimeError as error:
        raise InputError(
            f"{part}_encoder fails on series of {channels} channels: {error}"
        ) from error
    finally:
        encoder.train(training)
    if not isinstance(z, torch.Tensor) or z.ndim != 3 or z.shape[:2] != (2, 32):
        raise InputError(
            f"{part}_encoder must map (batch, time, channels) to (batch, time, features); for "
            f"(2, 32, {channels}) it gave {getattr(z, 'shape', type(z).__name__)}."
        )
    return z.shape[2]


@contextmanager
def _never_in_half_precision() -> Iterator[None]:
    """`Trainer.init_module` may make bf16 the default, in which an average soon stops moving."""
    default = torch.get_default_dtype()
    torch.set_default_dtype(torch.promote_types(default, torch.float32))
    try:
        yield
    finally:
        torch.set_default_dtype(default)
