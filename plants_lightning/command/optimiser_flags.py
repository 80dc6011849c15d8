"""--optimizer and --lr_scheduler, and the model's arguments whose place they take."""

from collections.abc import Collection
from typing import Any

from jsonargparse import Namespace
from lightning.pytorch.callbacks import LearningRateFinder

from plants_lightning.errors import InputError
from plants_lightning.module import PLanTS
from plants_lightning.training.optimisers import OPTIMISER_NAMES, Optimisation, arguments_of
from plants_lightning.training.plateau import needs_validation

from .console import logger
from .options import as_list


def implied_model_settings(options: Namespace) -> dict[str, Any]:
    """The arguments of `PLanTS` that the two flags decide, so that a run records what it used."""
    implied: dict[str, Any] = {}
    if options.get("optimizer"):
        for name, key in OPTIMISER_NAMES.items():
            value = arguments_of(options.optimizer.as_dict()).get(key)
            implied[name] = float(value) if isinstance(value, int | float) else 0.0
    if options.get("lr_scheduler"):
        implied["schedule"] = "constant"
    return implied


def replace_model_settings(options: Namespace, flags: Collection[str]) -> None:
    """Put the implied arguments in place of a config's, and say so.

    Args:
        options: Of a fit, parsed with `implied_model_settings` as defaults. Changed in place.
        flags: The settings that were typed on the command line.

    Raises:
        InputError: If one of `flags` would have no effect.
    """
    for name, value in implied_model_settings(options).items():
        if options.model[name] == value:
            continue
        if name in OPTIMISER_NAMES:
            reason = f"beside --optimizer, which takes --optimizer.{OPTIMISER_NAMES[name]} instead"
        else:
            reason = "beside --lr_scheduler, which takes its place"
        if f"model.{name}" in flags:
            raise InputError(f"--model.{name} would have no effect {reason}.")
        logger.warning("model.%s=%s is not used %s.", name, options.model[name], reason)
        options.model[name] = value


def watches_validation(options: Namespace) -> bool:
    """Whether the scheduler steps on a metric that only validation gives."""
    monitor = options.get("lr_scheduler.init_args.monitor")
    return isinstance(monitor, str) and needs_validation(monitor)


def use_optimiser_flags(model: PLanTS, options: Namespace, epoch_batches: int) -> None:
    """Have the model train with the chosen optimiser and scheduler, if there are any.

    Args:
        model: Changed in place.
        options: Of a fit, with their classes built.
        epoch_batches: In an epoch on one device.

    Raises:
        InputError: If they cannot be built, or would undo a finder's work.
    """
    optimizer, scheduler = options.get("optimizer"), options.get("lr_scheduler")
    model.optimisation = Optimisation(
        optimizer.as_dict() if optimizer else None, scheduler.as_dict() if scheduler else None
    )
    model.optimisation.check(model)
    if not scheduler:
        return
    if any(isinstance(c, LearningRateFinder) for c in as_list(options.trainer.callbacks)):
        raise InputError(
            "LearningRateFinder cannot be used with --lr_scheduler, which keeps the rate that it "
            "was built with. Find the rate in a run without the scheduler, and pass it."
        )
    if not watches_validation(options):
        logger.info(
            "The scheduler counts epochs. On one device, each has %d batches.", epoch_batches
        )
