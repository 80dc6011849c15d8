"""Checking the model's settings and building its networks from them."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import torch
from torch import nn

from plants_lightning.errors import InputError, check_choice, check_range
from plants_lightning.nn.backbone import Backbone
from plants_lightning.nn.encoders import DilatedEncoder
from plants_lightning.objective.weighted_sum import LossSettings, Objective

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
_MAX_DEPTH = 16


def check_settings(settings: Mapping[str, Any]) -> None:
    for name in (*SIZES, "k", "max_length"):
        check_range(name, settings[name], 1)
    check_range("depth", settings["depth"], 1, _MAX_DEPTH)
    for name in ("alpha", "lambda_"):
        check_range(name, settings[name], 0, 1)
    check_range("mask_probability", settings["mask_probability"], 0, 0.99)
    for name in (
        "distance_weight",
        "view_weight",
        "forecast_weight",
        "learning_rate",
        "weight_decay",
    ):
        check_range(name, settings[name], 0)
    for name, least in (
        ("embedding_scale", 1e-6),
        ("target_temperature", 1e-6),
        ("cosine_temperature", 1e-3),
        ("max_patches", 3),
    ):
        if settings[name] is not None:
            check_range(name, settings[name], least)
    check_choice("patch_pooling", settings["patch_pooling"], ("max", "mean", "flatten"))
    if settings["windows"] is not None:
        if not settings["windows"]:
            raise InputError("windows is empty. List patch lengths, or leave it unset.")
        for window in settings["windows"]:
            check_range("Each of windows", window, 2, settings["max_length"])


def build_networks(
    settings: Mapping[str, Any], state: nn.Module | None, transition: nn.Module | None, seed: int
) -> tuple[Backbone, Objective]:
    channels = settings["in_channels"]
    shape = settings["depth"], settings["block_layers"], settings["causal"], settings["exits"]
    plans = {"state": (state, settings["state_channels"], settings["hidden_channels"])}
    if settings["lambda_"] < 1:  # else it would get no gradient and only add noise
        sizes = settings["transition_channels"], settings["transition_hidden_channels"]
        plans["transition"] = transition, *sizes
    encoders, widths = {}, {"transition": 0}
    for name, (custom, width, hidden) in plans.items():
        encoders[name] = (
            DilatedEncoder(channels, width, hidden, *shape) if custom is None else custom
        )
        widths[name] = width if custom is None else _output_width(custom, channels, name)
    backbone = Backbone(channels, encoders, settings["causal"], sum(widths.values()))
    backbone.scale = settings["embedding_scale"]
    backbone.initialise(seed, custom=False)
    loss = LossSettings(**{field.name: settings[field.name] for field in fields(LossSettings)})
    return backbone, Objective(loss, channels, widths["state"], widths["transition"])


def _output_width(encoder: nn.Module, channels: int, name: str) -> int:
    like = next(encoder.parameters(), torch.empty(0))
    training = encoder.training
    with torch.no_grad():
        z = encoder.eval()(like.new_zeros(2, 32, channels))
    encoder.train(training)
    if not isinstance(z, torch.Tensor) or z.ndim != 3 or z.shape[:2] != (2, 32):
        raise InputError(
            f"{name}_encoder must map (batch, time, channels) to (batch, time, features); for "
            f"(2, 32, {channels}) it gave {getattr(z, 'shape', type(z).__name__)}."
        )
    return z.shape[2]
