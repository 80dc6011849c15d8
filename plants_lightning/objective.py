"""The training objective: from a batch and the encoders to equation 7."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from . import losses
from .augmentation import warped_view
from .batches import Batch
from .distributed import gather_rows
from .encoders import run_encoder
from .pooling import PatchPooling, cut_patches, observed_steps, pool_patches
from .similarity import max_cross_correlation, relative_distance


@dataclass(frozen=True)
class LossSettings:
    """The arguments of `PLanTS` that shape the loss."""

    alpha: float
    lambda_: float
    mask_probability: float
    patch_pooling: PatchPooling
    encode_patches: bool
    target_temperature: float | None
    cosine_temperature: float | None
    distance_weight: float
    view_weight: float
    standardise_transitions: bool
    max_patches: int | None
    gather_samples: bool


class Objective(nn.Module):
    """Holds the prediction head and computes every term, averaged over the windows."""

    def __init__(self, settings: LossSettings, state_size: int, transition_size: int) -> None:
        super().__init__()
        self.settings, self.sizes = settings, (state_size, transition_size)
        self.prediction_head = (
            nn.Sequential(
                nn.Linear(state_size + transition_size, 128),
                nn.ReLU(),
                nn.Linear(128, transition_size),
            )
            if transition_size
            else nn.Identity()
        )

    def forward(
        self, encoders: nn.ModuleDict, batch: Batch, generator: torch.Generator | None
    ) -> dict[str, Tensor]:
        settings, x, count = self.settings, batch.x, len(batch.windows)
        inputs = {name: (encoder, x) for name, encoder in encoders.items()}
        if settings.view_weight:
            inputs["view"] = encoders["state"], warped_view(x, generator)
        # The input of a warped view travels too: its gaps lie elsewhere.
        tensors = [x, inputs.get("view", (None, x[:, :0]))[1]]
        for encoder, values in inputs.values():
            tensors += self._patch_vectors(encoder, values, batch, generator)
        x, view, *vectors = (
            gather_rows(tensors, batch.counts) if settings.gather_samples else tensors
        )
        terms: dict[str, list[Tensor]] = defaultdict(list)
        with torch.autocast(x.device.type, enabled=False):
            for index, window in enumerate(batch.windows):
                of_window = dict(zip(inputs, vectors[index::count], strict=True))
                for name, value in self._terms(x.detach(), view, window, of_window).items():
                    terms[name].append(value)
        means = {name: torch.stack(values).mean() for name, values in terms.items()}
        weights = {
            "local": settings.lambda_ * settings.alpha,
            "global": settings.lambda_ * (1 - settings.alpha),
            "view": settings.lambda_ * settings.view_weight,
            "transition": 1 - settings.lambda_,
        }
        weighted = [weight * means[name] for name, weight in weights.items() if name in means]
        return {"loss": torch.stack(weighted).sum(), **means}

    def _patch_vectors(
        self, encoder: nn.Module, x: Tensor, batch: Batch, generator: torch.Generator | None
    ) -> list[Tensor]:
        """For each window, (n, patches, size) in float32."""
        settings = self.settings
        dtype = next(encoder.parameters(), x).dtype

        def encode(values: Tensor, complete: bool, windows: Sequence[int]) -> list[Tensor]:
            observed, kept = None if complete else observed_steps(values), None
            if self.training and settings.mask_probability:
                draws = torch.rand(
                    values.shape[:2], generator=generator, device=x.device, dtype=torch.float32
                )
                kept = draws >= settings.mask_probability
            z = run_encoder(encoder, values.nan_to_num().to(dtype), observed, kept)
            pooled = pool_patches(z, observed, windows, settings.patch_pooling)
            return [losses.at_least_float32(vectors) for vectors in pooled]

        if not settings.encode_patches:
            return encode(x, batch.complete, batch.windows)
        vectors = []
        for window in batch.windows:
            patches = cut_patches(x, window, torch.nan).flatten(0, 1)
            complete = batch.complete and x.shape[1] % window == 0
            vectors.append(
                encode(patches, complete, [window])[0].reshape(len(x), len(patches) // len(x), -1)
            )
        return vectors

    def _terms(
        self, x: Tensor, view: Tensor, window: int, vectors: dict[str, Tensor]
    ) -> dict[str, Tensor]:
        settings, states = self.settings, vectors["state"]
        patches = cut_patches(x, window, torch.nan)
        valid = observed_steps(patches).any(dim=-1)
        terms = {}
        if settings.alpha > 0:
            terms["local"] = self._contrast(
                states.transpose(0, 1), patches.transpose(0, 1), valid.T
            )
        if settings.alpha < 1:
            terms["global"] = self._contrast(
                self._grouped(states, 0), self._grouped(patches, torch.nan), self._grouped(valid, 0)
            )
        if "view" in vectors:
            view_valid = observed_steps(cut_patches(view, window, torch.nan)).any(dim=-1)
            both = torch.cat([valid, view_valid]).T
            pairs = torch.cat([states, vectors["view"]]).transpose(0, 1)
            terms["view"] = losses.view_loss(self._comparable(pairs, both), both)
        if "transition" in vectors:
            transitions = vectors["transition"]
            terms["transition"] = self._next_transition(states, transitions, valid)
            terms["transition_spread"] = losses.spread(transitions.flatten(0, 1), valid.flatten())
        return terms

    def _contrast(self, vectors: Tensor, patches: Tensor, valid: Tensor) -> Tensor:
        """Equation 3 or 4, by what lies along the second axis: samples or patches."""
        similarity = max_cross_correlation(patches)
        if self.settings.distance_weight:
            similarity -= self.settings.distance_weight * relative_distance(patches, valid)
        temperature = self.settings.target_temperature or 1 / max(patches.shape[-2] - 1, 1)
        vectors = self._comparable(vectors, valid)
        return losses.soft_contrastive_loss(vectors, similarity, temperature, valid)

    def _comparable(self, vectors: Tensor, valid: Tensor) -> Tensor:
        temperature = self.settings.cosine_temperature
        return losses.centred_cosine(vectors, valid, temperature) if temperature else vectors

    def _grouped(self, values: Tensor, fill: float) -> Tensor:
        """Deal each series' patches into groups of at most `max_patches` that each span it.

        That keeps the global term linear in the length.
        """
        count = values.shape[1]
        groups = -(-count // (self.settings.max_patches or count))
        if groups == 1:
            return values
        padded = functional.pad(
            values, (0, 0) * (values.ndim - 2) + (0, -count % groups), value=fill
        )
        return padded.unflatten(1, (-1, groups)).transpose(1, 2).flatten(0, 1)

    def _next_transition(self, states: Tensor, transitions: Tensor, valid: Tensor) -> Tensor:
        if self.settings.standardise_transitions:
            flat = losses.unit_variance(transitions.flatten(0, 1), valid.flatten())
            transitions = flat.view_as(transitions)
        # A flattened patch is many steps side by side, and the head predicts each on its own.
        by_step = [
            v[:, :-1].unflatten(2, (-1, size))
            for v, size in zip((states, transitions), self.sizes, strict=True)
        ]
        dtype = next(self.prediction_head.parameters()).dtype
        predicted = self.prediction_head(torch.cat(by_step, dim=-1).to(dtype)).flatten(2)
        return losses.transition_loss(predicted, transitions, valid)
