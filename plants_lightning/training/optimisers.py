"""Building the optimiser and its scheduler: ours, or those that the command line names."""

import json
import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

from lightning import Callback, LightningModule
from torch.optim import AdamW, Optimizer
from torch.optim.lr_scheduler import ReduceLROnPlateau

from plants_lightning.errors import InputError
from plants_lightning.lightning_internals import attached_trainer
from plants_lightning.storage.privacy import shareable

from .learning_rates import with_schedule
from .plateau import PlateauSteps, plateau_config

logger = logging.getLogger(__name__)
OPTIMISER_NAMES = {"learning_rate": "lr", "weight_decay": "weight_decay"}
"""What an optimiser calls the arguments of `PLanTS` that are meant for it."""


@dataclass(frozen=True)
class Optimisation:
    """What --optimizer and --lr_scheduler chose, each as a `class_path` with its `init_args`.

    Attributes:
        optimizer: None for AdamW with the model's `learning_rate` and `weight_decay`.
        lr_scheduler: It steps by epoch. None for the model's `schedule`.
    """

    optimizer: Mapping[str, Any] | None = None
    lr_scheduler: Mapping[str, Any] | None = None

    def configure(self, model: LightningModule) -> Any:
        """What the model's `configure_optimizers` returns.

        Raises:
            InputError: If a chosen class refuses its arguments or the model's parameters.
        """
        optimiser = self._optimiser(model)
        if self.lr_scheduler is not None:
            scheduler = _build("--lr_scheduler", self.lr_scheduler, optimiser)
            if isinstance(scheduler, ReduceLROnPlateau):
                scheduler = plateau_config(scheduler)
            return {"optimizer": optimiser, "lr_scheduler": scheduler}
        if model.hparams["schedule"] == "constant":
            return optimiser
        if attached_trainer(model) is None:
            logger.warning("Without a Trainer there is no schedule; the learning rate is constant.")
            return optimiser
        return with_schedule(optimiser)

    def check(self, model: LightningModule) -> None:
        """Raise now the `InputError` that `configure` would raise once a fit has begun."""
        if self.lr_scheduler is not None:
            self.configure(model)
        elif self.optimizer is not None:
            self._optimiser(model)

    def callbacks(self) -> list[Callback]:
        """Those that the scheduler may need in the Trainer."""
        return [] if self.lr_scheduler is None else [PlateauSteps()]

    def record(self) -> dict[str, Any]:
        """For a checkpoint: each class and argument by its flag, as plain values.

        The learning rate and the weight decay are among the model's own arguments.
        """
        flags = {}
        for name, spec in vars(self).items():
            if spec is not None:
                flags[name] = spec["class_path"]
                flags |= {f"{name}.{key}": value for key, value in arguments_of(spec).items()}
        for key in OPTIMISER_NAMES.values():
            flags.pop(f"optimizer.{key}", None)
        text = json.dumps(flags, default=lambda value: getattr(value, "__name__", "an object"))
        return shareable(json.loads(text)) or {}

    def _optimiser(self, model: Any) -> Optimizer:
        candidates = [*model.encoders.parameters(), *model.objective.parameters()]
        trained = [parameter for parameter in candidates if parameter.requires_grad]
        if self.optimizer is not None:
            return _build("--optimizer", self.optimizer, trained)
        return AdamW(
            trained,
            lr=model.hparams["learning_rate"],
            weight_decay=model.hparams["weight_decay"],
            fused=can_fuse(model),
        )


def can_fuse(model: LightningModule) -> bool:
    """Whether AdamW may be fused. Mixed precision cannot clip gradients for one that is."""
    clipping = getattr(attached_trainer(model), "gradient_clip_val", None)
    return model.device.type in ("cpu", "cuda") and not clipping


def arguments_of(spec: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword arguments that the parser has collected for a class."""
    return {**spec.get("init_args", {}), **spec.get("dict_kwargs", {})}


def _build(flag: str, spec: Mapping[str, Any], first_argument: Any) -> Any:
    try:
        return resolve_name(spec["class_path"])(first_argument, **arguments_of(spec))
    except (TypeError, ValueError) as error:
        raise InputError(f"{flag} {spec['class_path']} cannot be used: {error}") from error
