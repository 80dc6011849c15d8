"""Running the encoders on a batch, to give the loss terms their `Patches`."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from plants_lightning.distributed import gather_rows
from plants_lightning.nn.encoders import run_encoder
from plants_lightning.nn.pooling import observed_steps

from .batches import Batch
from .losses import at_least_float32
from .patch_pooling import cut_patches, pool_patches
from .patches import STEP_STRIDE, Patches
from .settings import LossSettings
from .warping import warped_view


@dataclass(frozen=True)
class _Encoded:
    """A batch as the encoders gave it. Each list has a tensor for each window, or is empty."""

    series: Tensor
    view: Tensor | None
    states: list[Tensor]
    transitions: list[Tensor]
    view_states: list[Tensor]
    steps: Tensor | None

    def gathered(self, counts: list[int]) -> "_Encoded":
        """With the rows of all ranks, which travel in one collective."""
        mine = [self.series, self.view, *self.states, *self.transitions, *self.view_states]
        mine.append(self.steps)
        joined = iter(gather_rows([tensor for tensor in mine if tensor is not None], counts))
        return _Encoded(
            series=next(joined).detach(),
            view=None if self.view is None else next(joined),
            states=[next(joined) for _ in self.states],
            transitions=[next(joined) for _ in self.transitions],
            view_states=[next(joined) for _ in self.view_states],
            steps=None if self.steps is None else next(joined),
        )

    def patches(self, index: int, window: int) -> Patches:
        """At `window`, which is number `index` of the batch's windows."""
        values = cut_patches(self.series, window, torch.nan)
        view_valid = None
        if self.view is not None:
            view_valid = observed_steps(cut_patches(self.view, window, torch.nan)).any(dim=-1)
        return Patches(
            window=window,
            series=self.series,
            values=values,
            valid=observed_steps(values).any(dim=-1),
            states=self.states[index],
            transitions=self.transitions[index] if self.transitions else None,
            view_states=self.view_states[index] if self.view_states else None,
            view_valid=view_valid,
            steps=self.steps,
        )


@dataclass(frozen=True)
class PatchEncoder:
    """Encodes one batch.

    Attributes:
        settings: How to mask, encode and pool.
        batch: The standardised series and their windows.
        generator: Draws the masks and the view.
        masking: Whether to mask steps, as in training.
    """

    settings: LossSettings
    batch: Batch
    generator: torch.Generator | None
    masking: bool

    def __call__(self, encoders: nn.ModuleDict, with_view: bool, with_steps: bool) -> list[Patches]:
        """The `Patches` of each window, with the view and the single steps if asked for."""
        series = self.batch.x
        view = warped_view(series, self.generator) if with_view else None
        states, z = self._encode(encoders["state"], series)
        per_step = [z]
        transitions: list[Tensor] = []
        view_states: list[Tensor] = []
        if "transition" in encoders:
            transitions, z = self._encode(encoders["transition"], series)
            per_step.append(z)
        if view is not None:
            view_states, _ = self._encode(encoders["state"], view)
        steps = torch.cat(list(map(_sampled_steps, per_step)), dim=-1) if with_steps else None

        encoded = _Encoded(series, view, states, transitions, view_states, steps)
        if self.settings.gather_samples:
            encoded = encoded.gathered(self.batch.counts)
        return [encoded.patches(index, window) for index, window in enumerate(self.batch.windows)]

    def _encode(self, encoder: nn.Module, x: Tensor) -> tuple[list[Tensor], Tensor]:
        """The (n, patches, size) vectors of each window, and the (n, time, size) embeddings."""
        if not self.settings.encode_patches:
            return self._run(encoder, x, self.batch.complete, self.batch.windows)
        count, length = x.shape[:2]
        vectors = []
        for window in self.batch.windows:
            patches = cut_patches(x, window, torch.nan).flatten(0, 1)
            complete = self.batch.complete and length % window == 0
            (pooled,), z = self._run(encoder, patches, complete, [window])
            vectors.append(pooled.reshape(count, len(patches) // count, -1))
        return vectors, z.reshape(count, -1, z.shape[-1])[:, :length]

    def _run(
        self, encoder: nn.Module, x: Tensor, complete: bool, windows: list[int]
    ) -> tuple[list[Tensor], Tensor]:
        observed = None if complete else observed_steps(x)
        dtype = next(encoder.parameters(), x).dtype
        z = run_encoder(encoder, x.nan_to_num().to(dtype), observed, self._unmasked_steps(x))
        pooled = pool_patches(z, observed, windows, self.settings.patch_pooling)
        return [at_least_float32(vectors) for vectors in pooled], z

    def _unmasked_steps(self, x: Tensor) -> Tensor | None:
        if not self.masking or not self.settings.mask_probability:
            return None
        draws = torch.rand(
            x.shape[:2], generator=self.generator, device=x.device, dtype=torch.float32
        )
        return draws >= self.settings.mask_probability


def _sampled_steps(z: Tensor) -> Tensor:
    # The encoders' results are laid out by time; slicing them so keeps the gradient that way.
    return at_least_float32(z.transpose(0, 1)[::STEP_STRIDE].transpose(0, 1))
