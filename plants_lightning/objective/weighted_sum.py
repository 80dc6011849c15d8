"""The training objective: a weighted sum of loss terms, averaged over the windows."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, cast

import torch
from torch import Tensor, nn

from plants_lightning.errors import InputError

from .batches import Batch
from .patch_encoding import PatchEncoder
from .settings import LossSettings
from .terms import Term, standard_terms
from .window_stack import WindowStack

_LOGGED_BY_THE_MODEL = re.compile(r"loss|state_spread|transition_spread|window_\d+")


class Objective(nn.Module):
    """Holds the loss terms, and through them the prediction head.

    Attributes:
        terms: The terms by name, in the order of the list that they were given in.
    """

    def __init__(self, settings: LossSettings, terms: Sequence[Term]) -> None:
        """
        Args:
            settings: How a batch is masked, encoded and pooled.
            terms: Every one of them counts, with its own weight.

        Raises:
            InputError: If one is not a `Term`, or has no name of its own.
        """
        super().__init__()
        self.settings = settings
        self.terms = _by_name(terms)

    def forward(
        self, encoders: nn.ModuleDict, batch: Batch, generator: torch.Generator | None
    ) -> dict[str, Tensor]:
        """The value of each term by its name, and their weighted sum as "loss"."""
        values = self.mean_over_windows(self.stacks(encoders, batch, generator))
        return {"loss": self.weighted_sum(values), **values}

    def stacks(
        self, encoders: nn.ModuleDict, batch: Batch, generator: torch.Generator | None
    ) -> list[WindowStack]:
        """Encode the batch for all its windows; `generator` draws the masks and the view."""
        encode = PatchEncoder(
            self.settings,
            batch,
            generator,
            masking=self.training,
            with_view=any(term.needs_view for term in self._listed),
            with_steps=any(term.needs_steps for term in self._listed),
        )
        return encode(encoders)

    def mean_over_windows(self, stacks: Sequence[WindowStack]) -> dict[str, Tensor]:
        """Each term's mean value, by its name.

        Raises:
            InputError: If a term gives anything but a single number.
        """
        means = {}
        with torch.autocast(stacks[0].series.device.type, enabled=False):
            for term in self._listed:
                values = list(map(term.at_windows, stacks if term.per_window else stacks[:1]))
                means[term.name] = (values[0] if len(values) == 1 else torch.cat(values)).mean()
        return means

    def weighted_sum(self, values: Mapping[str, Tensor]) -> Tensor:
        """The loss, from each term's value by its name."""
        first, *others = self._listed
        loss = first.weight * values[first.name]
        for term in others:
            loss = loss.add(values[term.name], alpha=term.weight)
        return loss

    @property
    def _listed(self) -> list[Term]:
        return cast(list[Term], list(self.terms.values()))

    # Format 1 had no terms, and kept their heads side by side. Such an objective comes back
    # in state dicts and in pickled transformers.

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *args: Any) -> None:
        for key in [key for key in state if key.startswith(f"{prefix}heads.")]:
            name, _, parameter = key.removeprefix(f"{prefix}heads.").partition(".")
            state[f"{prefix}terms.{name}.head.{parameter}"] = state.pop(key)
        super()._load_from_state_dict(state, prefix, *args)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if (heads := self._modules.pop("heads", None)) is not None:
            with torch.random.fork_rng(devices=[]):  # the new heads are drawn only to be replaced
                self.terms = _by_name(standard_terms(self.settings, 1, *state["sizes"]))
            for name, head in heads.named_children():
                self.terms[name].add_module("head", head)


def _by_name(terms: Sequence[Term]) -> nn.ModuleDict:
    named = nn.ModuleDict()
    for term in terms:
        if not isinstance(term, Term) or not hasattr(term, "weight"):
            raise InputError(
                f"A loss term must be a plants_lightning.Term that has called "
                f"super().__init__(weight); got {term!r}."
            )
        name = getattr(term, "name", "")
        taken = name in named or hasattr(named, name) or _LOGGED_BY_THE_MODEL.fullmatch(name)
        if not name.isidentifier() or taken:
            raise InputError(
                f"{type(term).__name__} needs a name of its own, in one word, such as "
                f'name = "smoothness"; it has {name!r}.'
            )
        named[name] = term
    return named
