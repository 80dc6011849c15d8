"""The training objective: from a batch and the encoders to equation 7."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from plants_lightning.distributed import gather_rows
from plants_lightning.nn.encoders import run_encoder
from plants_lightning.nn.pooling import observed_steps

from . import losses
from .batches import Batch
from .patch_pooling import PatchPooling, cut_patches, pool_patches
from .similarity import max_cross_correlation, relative_distance
from .warping import warped_view

_LEADS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 20, 24, 32, 48, 64, 96)
_ORIGIN_STRIDE = 4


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
    forecast_weight: float
    standardise_transitions: bool
    max_patches: int | None
    gather_samples: bool


class Objective(nn.Module):
    """Holds the prediction head and computes every term, averaged over the windows."""

    def __init__(
        self, settings: LossSettings, channels: int, state_size: int, transition_size: int
    ) -> None:
        super().__init__()
        self.settings, self.sizes = settings, (state_size, transition_size)
        size = state_size + transition_size
        self.heads = nn.ModuleDict()
        if transition_size:
            layers = nn.Linear(size, 128), nn.ReLU(), nn.Linear(128, transition_size)
            self.heads["transition"] = nn.Sequential(*layers)
        if settings.forecast_weight:
            self.heads["forecast"] = nn.Linear(size, len(_LEADS) * channels)

    def forward(
        self, encoders: nn.ModuleDict, batch: Batch, generator: torch.Generator | None
    ) -> dict[str, Tensor]:
        settings, x = self.settings, batch.x
        inputs = {name: (encoder, x) for name, encoder in encoders.items()}
        tensors: dict[Any, Tensor] = {"x": x}
        if settings.view_weight:
            tensors["view"] = warped_view(x, generator)
            inputs["view"] = encoders["state"], tensors["view"]
        samples = []
        for name, (encoder, values) in inputs.items():
            vectors, sampled = self._encode(encoder, values, batch, generator)
            tensors |= {(name, w): v for w, v in zip(batch.windows, vectors, strict=True)}
            samples += [sampled] * (name != "view")
        if settings.forecast_weight:
            tensors["steps"] = torch.cat(samples, dim=-1)
        if settings.gather_samples:
            tensors = dict(
                zip(tensors, gather_rows([*tensors.values()], batch.counts), strict=True)
            )
        x, terms = tensors["x"].detach(), defaultdict(list)
        with torch.autocast(x.device.type, enabled=False):
            for window in batch.windows:
                of_window = {name: tensors[name, window] for name in inputs}
                for name, value in self._terms(
                    x, tensors.get("view", x), window, of_window
                ).items():
                    terms[name].append(value)
            if settings.forecast_weight:
                terms["forecast"].append(self._forecast(tensors["steps"], x))
        means = {name: torch.stack(values).mean() for name, values in terms.items()}
        weights = {
            "local": settings.lambda_ * settings.alpha,
            "global": settings.lambda_ * (1 - settings.alpha),
            "transition": 1 - settings.lambda_,
            "view": settings.lambda_ * settings.view_weight,
            "forecast": settings.forecast_weight,
        }
        weighted = [weight * means[name] for name, weight in weights.items() if name in means]
        return {"loss": torch.stack(weighted).sum(), **means}

    def _encode(
        self, encoder: nn.Module, x: Tensor, batch: Batch, generator: torch.Generator | None
    ) -> tuple[list[Tensor], Tensor]:
        """In float32: (n, patches, size) for each window, and the steps to forecast from."""
        settings = self.settings
        dtype = next(encoder.parameters(), x).dtype

        def run(values: Tensor, complete: bool, windows: list[int]) -> tuple[list[Tensor], Tensor]:
            observed, kept = None if complete else observed_steps(values), None
            if self.training and settings.mask_probability:
                draws = torch.rand(
                    values.shape[:2], generator=generator, device=x.device, dtype=torch.float32
                )
                kept = draws >= settings.mask_probability
            z = run_encoder(encoder, values.nan_to_num().to(dtype), observed, kept)
            pooled = pool_patches(z, observed, windows, settings.patch_pooling)
            return [losses.at_least_float32(vectors) for vectors in pooled], z

        if settings.encode_patches:
            vectors = []
            for window in batch.windows:
                patches = cut_patches(x, window, torch.nan).flatten(0, 1)
                (pooled,), z = run(patches, batch.complete and x.shape[1] % window == 0, [window])
                vectors.append(pooled.reshape(len(x), len(patches) // len(x), -1))
            z = z.reshape(len(x), -1, z.shape[-1])[:, : x.shape[1]]
        else:
            vectors, z = run(x, batch.complete, batch.windows)
        return vectors, losses.at_least_float32(z.transpose(0, 1)[::_ORIGIN_STRIDE].transpose(0, 1))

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
            terms["state_spread"] = losses.spread(states.flatten(0, 1), valid.flatten())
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
        predicted = self._apply_head("transition", torch.cat(by_step, dim=-1)).flatten(2)
        return losses.transition_loss(predicted, transitions, valid)

    def _forecast(self, steps: Tensor, x: Tensor) -> Tensor:
        """A linear map from a step's embedding to the values at that step and after it."""
        later = functional.pad(x, (0, 0, 0, _LEADS[-1]), value=torch.nan)
        targets = torch.cat(
            [later[:, lead : lead + x.shape[1] : _ORIGIN_STRIDE] for lead in _LEADS], -1
        )
        known = ~targets.isnan() & observed_steps(x[:, ::_ORIGIN_STRIDE])[..., None]
        errors = functional.smooth_l1_loss(
            self._apply_head("forecast", steps), targets.nan_to_num(), reduction="none"
        )
        return losses.masked_mean(errors, known)

    def _apply_head(self, name: str, inputs: Tensor) -> Tensor:
        head = self.heads[name]
        return losses.at_least_float32(head(inputs.to(next(head.parameters()).dtype)))
