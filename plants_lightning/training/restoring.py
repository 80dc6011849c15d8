"""Making a checkpoint fit the model and the Trainer that Lightning is about to restore it to."""

import logging
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from lightning import LightningModule, Trainer
from torch import nn

from plants_lightning.data import Schema
from plants_lightning.distributed import rank
from plants_lightning.errors import InputError, listed
from plants_lightning.storage.checkpoints import KEY, UNFINISHED
from plants_lightning.storage.learned import Learned

from .construction import SIZES
from .learning_rates import return_to_peak
from .optimisers import OPTIMISER_NAMES, Optimisation, can_fuse

logger = logging.getLogger(__name__)
_SAVED_PATHS = ("best_model_path", "kth_best_model_path", "last_model_path")


def check_finished(checkpoint: Mapping[str, Any]) -> bool:
    """Whether the run that wrote a checkpoint came to its end. If not, log a warning."""
    finished = not checkpoint[KEY].get(UNFINISHED)
    if not finished and rank() == 0:
        logger.warning(
            "The checkpoint's run is unfinished: it was stopped, or is still training. To finish "
            "it, run plants fit --ckpt_path with this checkpoint."
        )
    return finished


def check_same_networks(
    checkpoint: Mapping[str, Any], settings: Mapping[str, Any], built_in: bool
) -> None:
    """Raise an `InputError` unless the checkpoint's weights suit a model.

    Args:
        checkpoint: In the current format.
        settings: The model's arguments.
        built_in: Whether the model has our encoders only.
    """
    if checkpoint[KEY]["custom_encoders"] and built_in:
        raise InputError(
            "The checkpoint has a custom encoder. Pass a new one of the same kind as "
            "state_encoder or transition_encoder, and its weights are restored."
        )
    trained = {"folded": False, **checkpoint["hyper_parameters"]}
    changed = [name for name in (*SIZES, "causal", "folded") if trained[name] != settings[name]]
    # At these values a whole encoder or head is left out.
    for name, absent_at in (("lambda_", 1), ("forecast_weight", 0)):
        if (trained[name] == absent_at) != (settings[name] == absent_at):
            changed.append(name)
    if changed:
        values = ", ".join(f"{name}={trained[name]}" for name in changed)
        raise InputError(f"The checkpoint was trained with {values}, which cannot change.")


def match_terms(
    checkpoint: Mapping[str, Any], terms: Mapping[str, nn.Module], resuming: bool
) -> None:
    """Let a model have other terms of the user's than its checkpoint, except on resuming.

    Embeddings do not depend on the terms, so opening a model must not need their code.

    Args:
        checkpoint: Changed in place.
        terms: The model's extra terms, by name.
        resuming: Whether a Trainer is restoring a fit.

    Raises:
        InputError: If training is to go on with other terms.
    """
    saved, own = checkpoint[KEY].get("extra_terms", []), list(terms)
    if resuming and saved != own:
        raise InputError(
            f"The checkpoint was trained with the extra terms {saved}, and the model has {own}. "
            "Pass the same extra_terms to resume, or load the weights and fit anew."
        )
    weights = checkpoint["state_dict"]
    for name in saved:
        if name not in own:
            logger.warning(
                "The model was trained with the term %r, which was not passed in extra_terms. "
                "Only further training needs it.",
                name,
            )
            for key in [key for key in weights if key.startswith(f"objective.terms.{name}.")]:
                del weights[key]
    for name in own:
        if name not in saved:
            weights.update(terms[name].state_dict(prefix=f"objective.terms.{name}."))


def apply_optimiser_settings(
    checkpoint: Mapping[str, Any], model: LightningModule, optimisation: Optimisation
) -> None:
    """Write the model's settings into the saved optimiser, which would otherwise override them.

    Args:
        checkpoint: Changed in place.
        model: The one that is to go on training.
        optimisation: Its optimiser and scheduler.

    Raises:
        InputError: If no optimiser was saved, or a setting has changed that the saved one does
            not follow directly.
    """
    if (states := checkpoint.get("optimizer_states")) is None:
        raise InputError(
            "The checkpoint holds weights but no optimiser, so its run cannot be resumed. Start "
            "a new one from it with --pretrained, or load the weights and fit anew."
        )
    _check_same_optimiser(checkpoint[KEY].get("optimisation", {}), optimisation.record())
    groups = [group for state in states for group in state["param_groups"]]
    for group in groups:
        return_to_peak(group)
        if optimisation.optimizer is None and group.get("fused") is not None:
            group["fused"] = can_fuse(model)  # it follows the hardware and the Trainer
    for name, key in OPTIMISER_NAMES.items():
        old, new = checkpoint["hyper_parameters"][name], model.hparams[name]
        if optimisation.optimizer is not None:
            name = f"--optimizer.{key}"
        if old == new or not groups:
            continue
        if any(group.get(key) != old or f"initial_{key}" in group for group in groups):
            raise InputError(
                f"{name} cannot change from {old} to {new} on resuming, because a scheduler or "
                f"a parameter group sets it. Pass {name}={old}, or load the weights and fit anew."
            )
        logger.warning("Resuming with %s=%s; the checkpoint was trained with %s.", name, new, old)
        for group in groups:
            group[key] = new


def hold_data_to_schema(checkpoint: Mapping[str, Any], trainer: Trainer) -> None:
    """Have our datamodule read its data as the checkpoint's model needs it, or refuse it.

    It was set up before the checkpoint was opened, when the model knew no channels or time step.
    """
    datamodule: Any = getattr(trainer, "datamodule", None)
    learned = Learned.from_state(checkpoint["state_dict"])
    if learned and learned.schema and hasattr(datamodule, "expect"):
        datamodule.expect(learned.schema, channels_only=trainer.state.fn != "predict")
        schema = datamodule.schema  # reading is lazy, and a refusal should come before any step
        if trainer.state.fn == "fit":
            warn_of_dropped_names(schema, learned.schema)


def adopted_schema(data: Schema, earlier: Schema | None) -> Schema:
    """The schema of new training data, with the earlier time step and units where it has none.

    Arrays state neither, and training on some must not end the checks of later files.
    """
    if earlier is None or len(earlier.channels) != len(data.channels):
        return data
    return replace(
        data, time_step=data.time_step or earlier.time_step, units=data.units or earlier.units
    )


def warn_of_dropped_names(data: Schema, earlier: Schema | None) -> None:
    """Name the classes or targets that further training on this data leaves without examples."""
    old = (*earlier.classes, *earlier.target_names) if earlier else ()
    dropped = [name for name in old if name not in (*data.classes, *data.target_names)]
    if dropped and rank() == 0:
        logger.warning(
            "The model was trained with the labels %s, which this data lacks. A head learns from "
            "this data alone, and will not answer them. To keep them, add their examples to it.",
            listed(dropped),
        )


def forget_foreign_paths(checkpoint: Mapping[str, Any], trainer: Trainer) -> None:
    """Blank the paths by which a checkpoint could have `ModelCheckpoint` fetch or delete a file.

    Lightning deletes the "earlier" checkpoints that the saved state names, folders too, if
    they seem to lie in its folder or are addresses.
    """
    folders = [str(c.dirpath) for c in trainer.checkpoint_callbacks if getattr(c, "dirpath", None)]  # type: ignore[attr-defined]
    for state in checkpoint.get("callbacks", {}).values():
        if not isinstance(state, dict) or "best_model_path" not in state:
            continue
        paths = [*(state.get(name, "") for name in _SAVED_PATHS), *state.get("best_k_models", ())]
        if not all(_is_harmless(path, state.get("dirpath"), folders) for path in paths):
            state.update(dict.fromkeys(_SAVED_PATHS, ""), best_k_models={})


def _check_same_optimiser(saved: Any, own: Mapping[str, Any]) -> None:
    """The saved state would silently override other arguments, and not suit another class."""
    if not isinstance(saved, Mapping):
        raise InputError("The checkpoint is damaged: its optimiser's settings are unreadable.")
    # An argument that only one side has came or went with a release of torch.
    for flag in ("optimizer", "lr_scheduler", *sorted(saved.keys() & own.keys())):
        if saved.get(flag) != own.get(flag):
            trained = f"with --{flag} {saved[flag]}" if flag in saved else f"without --{flag}"
            raise InputError(
                f"The checkpoint was trained {trained}, which cannot change on resuming. Resume "
                "with plants fit --ckpt_path alone, or start a new run from it with --pretrained."
            )


def _is_harmless(path: Any, saved_in: Any, folders: list[str]) -> bool:
    """Whether it is a checkpoint of the run that goes on in this folder, or out of reach."""
    if not isinstance(path, str) or "::" in path or ".." in re.split(r"[/\\]", path):
        return False
    if saved_in in folders and path.startswith(saved_in) and path.endswith(".ckpt"):
        return True
    if "://" in path:
        return False
    return not any(Path(folder).absolute() in Path(path).absolute().parents for folder in folders)
