"""Running the encoders on a batch, to give the loss terms their patches."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor, nn

from plants_lightning.distributed import gather_rows, own_rows
from plants_lightning.nn.encoders import DilatedEncoder, run_encoder
from plants_lightning.nn.pooling import observed_steps

from .batches import Batch
from .losses import at_least_float32
from .patch_pooling import cut_patches, pool_stacks, valid_patches
from .patches import STEP_STRIDE
from .settings import LossSettings
from .warping import warped_view
from .window_stack import WindowStack, group_windows

# Timesteps that a CPU takes through an encoder and its pooling at once. More would leave the cache,
# and their embeddings would be too large for the allocator to reuse.
_CPU_STEPS = 1 << 14
_STACKED = ("valid", "states", "transitions", "view_states", "view_valid")


@dataclass(frozen=True)
class _Encoded:
    """One encoder's (K, n, patches, size) vectors for each stack, and any sampled steps."""

    stacks: list[Tensor]
    steps: Tensor | None


@dataclass(frozen=True)
class PatchEncoder:
    """Encodes one batch.

    Attributes:
        settings: How to mask, encode and pool.
        batch: The standardised series and their windows.
        generator: Draws the masks and the view.
        masking: Whether to mask steps, as in training.
        with_view: Whether a term needs a time-warped view of each series.
        with_steps: Whether a term needs the embeddings of single steps.
    """

    settings: LossSettings
    batch: Batch
    generator: torch.Generator | None
    masking: bool
    with_view: bool
    with_steps: bool

    def __call__(self, encoders: nn.ModuleDict) -> list[WindowStack]:
        """All the batch's windows, in their order."""
        series, count = self.batch.x, len(self.batch.x)
        # The views follow their series through the state encoder, as further rows.
        rows = (
            torch.cat([series, warped_view(series, self.generator)]) if self.with_view else series
        )
        states = self._encode(encoders["state"], rows)
        transitions = None
        if "transition" in encoders:
            transitions = self._encode(encoders["transition"], series)
        steps = None
        if self.with_steps:
            parts = [part.steps for part in (states, transitions) if part]
            steps = torch.cat([part[:count] for part in parts if part is not None], dim=-1)

        observed, stacks = observed_steps(rows), []
        for index, windows in enumerate(self._groups):
            valid, view_valid = self._without_view(valid_patches(observed, windows))
            vectors, view_vectors = self._without_view(states.stacks[index])
            changes = transitions.stacks[index] if transitions else None
            stacks.append(
                WindowStack(
                    windows, series, valid, vectors, changes, view_vectors, view_valid, steps
                )
            )
        return _gathered(stacks, self.batch.counts) if self.settings.gather_samples else stacks

    @cached_property
    def _groups(self) -> list[list[int]]:
        return group_windows(
            self.batch.windows, sum(self.batch.counts), self.batch.x, self.settings
        )

    def _without_view(self, stack: Tensor) -> tuple[Tensor, Tensor | None]:
        if not self.with_view:
            return stack, None
        of_series, of_views = stack.chunk(2, dim=1)
        return of_series, of_views

    def _encode(self, encoder: nn.Module, x: Tensor) -> _Encoded:
        most = len(self.batch.x)  # a custom encoder may normalise over its batch
        if isinstance(encoder, DilatedEncoder):
            most = max(1, _CPU_STEPS // x.shape[1]) if x.is_cpu else len(x)
        run = self._run_on_patches if self.settings.encode_patches else self._run_on_series
        if most >= len(x):
            return run(encoder, x)
        parts = [run(encoder, rows) for rows in x.tensor_split(-(-len(x) // most))]
        stacks = zip(*(part.stacks for part in parts), strict=True)
        steps = [part.steps for part in parts if part.steps is not None]
        return _Encoded([torch.cat(s, dim=1) for s in stacks], torch.cat(steps) if steps else None)

    def _run_on_series(self, encoder: nn.Module, x: Tensor) -> _Encoded:
        stacks, z = self._run(encoder, x, self.batch.complete, self._groups)
        return _Encoded(stacks, self._sampled_steps(z))

    def _run_on_patches(self, encoder: nn.Module, x: Tensor) -> _Encoded:
        count, length = x.shape[:2]
        stacks = []
        for window in self.batch.windows:
            patches = cut_patches(x, window, torch.nan).flatten(0, 1)
            complete = self.batch.complete and length % window == 0
            (pooled,), z = self._run(encoder, patches, complete, [[window]])
            stacks.append(pooled.reshape(1, count, len(patches) // count, -1))
        return _Encoded(stacks, self._sampled_steps(z.reshape(count, -1, z.shape[-1])[:, :length]))

    def _run(
        self, encoder: nn.Module, x: Tensor, complete: bool, groups: list[list[int]]
    ) -> tuple[list[Tensor], Tensor]:
        """The vectors of each stack, and the (n, time, size) embeddings."""
        observed = None if complete else observed_steps(x)
        dtype = next(encoder.parameters(), x).dtype
        z = run_encoder(encoder, x.nan_to_num().to(dtype), observed, self._unmasked_steps(x))
        pooled = pool_stacks(z, observed, groups, self.settings.patch_pooling)
        return [at_least_float32(vectors) for vectors in pooled], z

    def _unmasked_steps(self, x: Tensor) -> Tensor | None:
        if not self.masking or not self.settings.mask_probability:
            return None
        draws = torch.rand(
            x.shape[:2], generator=self.generator, device=x.device, dtype=torch.float32
        )
        return draws >= self.settings.mask_probability

    def _sampled_steps(self, z: Tensor) -> Tensor | None:
        return at_least_float32(z[:, ::STEP_STRIDE]) if self.with_steps else None


def _gathered(stacks: list[WindowStack], counts: list[int]) -> list[WindowStack]:
    """With the series of all ranks, which travel in one collective."""
    if len(counts) == 1:
        return stacks
    series, steps = stacks[0].series, stacks[0].steps
    names = [name for name in _STACKED if getattr(stacks[0], name) is not None]
    mine = [series] if steps is None else [series, steps]
    mine += [getattr(stack, name).transpose(0, 1) for stack in stacks for name in names]
    joined = iter(gather_rows(mine, counts))
    series = next(joined).detach().to(series.dtype)
    steps = None if steps is None else next(joined)
    gathered = []
    for stack in stacks:
        fields: dict[str, Any] = {
            name: next(joined).transpose(0, 1).to(getattr(stack, name).dtype) for name in names
        }
        gathered.append(replace(stack, series=series, steps=steps, own=own_rows(counts), **fields))
    return gathered
