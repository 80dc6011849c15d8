"""The PLanTS LightningModule."""

import warnings
from collections.abc import Sequence
from copy import deepcopy
from typing import Any, Self

import numpy as np
import torch
from lightning import Callback, LightningModule
from lightning_utilities import apply_to_collection
from torch import Tensor, nn

from .data import Schema, SplitName, SplitSource, numbered_channels
from .data.float64 import stays_on_host
from .data.tensors import check_shape
from .distributed import rank, sum_over_ranks
from .errors import InputError, check_choice
from .inference.embedder import Pooling, evaluating
from .inference.range_check import RangeCheck
from .nn.backbone import Backbone, Part
from .nn.encoders import extend_reach
from .objective.batches import Batch, plan_batch, series_of
from .objective.patch_pooling import PatchPooling
from .storage import checkpoints
from .storage.learned import ENTRY, Learned
from .storage.trust import vetted_copy
from .training import restoring
from .training.averaging import average_in, average_spreads
from .training.construction import build_networks, check_settings
from .training.scaler_fitting import calibrate, report_kept_scaler
from .training.unsupported import refuse_unsupported


class PLanTS(LightningModule):
    """Periodicity-aware self-supervised learning on raw (batch, time, channels) series.

    `encoders` are trained; `averaged` holds their mean over the steps and makes the embeddings.
    All that the model learns is in its state dict, `seed`, `schema` and `trained_steps` too.
    """

    moves_inputs = True
    _planned: Batch | None
    _met_training_data: bool

    def __init__(
        self,
        in_channels: int,
        *,
        alpha: float = 0.5,
        lambda_: float = 0.5,
        k: int = 3,
        windows: list[int] | None = None,
        causal: bool = True,
        state_channels: int = 256,
        transition_channels: int = 64,
        hidden_channels: int = 64,
        transition_hidden_channels: int = 32,
        depth: int = 7,
        block_layers: int = 1,
        exits: int = 1,
        balance_parts: bool = True,
        embedding_scale: float = 1.0,
        mask_probability: float = 0.3,
        encode_patches: bool = False,
        patch_pooling: PatchPooling = "max",
        target_temperature: float | None = None,
        cosine_temperature: float | None = 0.1,
        distance_weight: float = 0.15,
        view_weight: float = 0.0,
        forecast_weight: float = 0.0,
        standardise_transitions: bool = True,
        max_patches: int | None = 64,
        max_length: int = 100_000,
        gather_samples: bool = True,
        learning_rate: float = 1e-3,
        weight_decay: float = 0.01,
        compile_encoders: bool = False,
        state_encoder: nn.Module | None = None,
        transition_encoder: nn.Module | None = None,
    ) -> None:
        """
        Args:
            in_channels: Channels of the data.
            alpha: Weight of the local term against the global one.
            lambda_: Weight of the contrastive terms against the next-transition term.
            k: Dominant periods to patch by, found in each batch.
            windows: Fixed patch lengths, instead of periods.
            causal: Whether an embedding depends on earlier steps alone.
            state_channels: Size of the latent-state part of the embedding.
            transition_channels: Size of its dynamic-transition part.
            hidden_channels: Width of the state encoder.
            transition_hidden_channels: Width of the transition encoder.
            depth: Residual blocks; each doubles the dilation.
            block_layers: Convolutions in a block.
            exits: Depths that each give a share of the embedding; 1 is the last block alone.
            balance_parts: Scale the transition part to the spread of the state part.
            embedding_scale: Multiplies the embeddings. Below 1, a ridge probe with a fixed
                grid of strengths can shrink more.
            mask_probability: Share of timesteps masked in training.
            encode_patches: Encode each patch alone, as the paper does, not each series once.
            patch_pooling: How the steps of a patch become one vector.
            target_temperature: Divides MXCorr in the targets. Unset, 1 / (window - 1).
            cosine_temperature: Compare patches by centred cosine over this. Unset, by the
                paper's dot product.
            distance_weight: Weight of Euclidean distance in the targets, beside MXCorr.
            view_weight: Weight of a term that matches each patch to a time-warped view of it.
            forecast_weight: Weight of a term that predicts later values from each step.
            standardise_transitions: Give the transition target unit variance, so that
                collapsing does not lower the loss.
            max_patches: Patches that the global term compares at once. Unset, all.
            max_length: The longest training batch and window accepted, in steps.
            gather_samples: Compute the loss on the samples of all ranks.
            learning_rate: Of AdamW.
            weight_decay: Of AdamW.
            compile_encoders: Train the encoders through torch.compile.
            state_encoder: Any (batch, time, channels) -> (batch, time, features) module.
            transition_encoder: The same, for the transition part.
        """
        super().__init__()
        self.save_hyperparameters(ignore=["state_encoder", "transition_encoder"], logger=False)
        for name, value in self.hparams.items():  # weights-only loading refuses NumPy values
            self.hparams[name] = np.asarray(value).tolist()
        if isinstance(self.hparams["windows"], int):
            self.hparams["windows"] = [self.hparams["windows"]]
        check_settings(self.hparams)
        self.seed = int(torch.randint(2**31, ()))
        online, self.objective = build_networks(
            self.hparams, state_encoder, transition_encoder, self.seed
        )
        self.averaged = deepcopy(online).requires_grad_(False)
        self.encoders = online.encoders
        self.schema: Schema | None = None
        self.trained_steps = 0
        self.windows: list[int] = []
        self.predicts = True
        self._reset_run_state()

    @property
    def causal(self) -> bool:
        return self.averaged.causal

    @property
    def out_channels(self) -> int:
        return self.averaged.out_channels

    def encode(
        self, x: Any, pooling: Pooling = "max", part: Part = "both", batch_size: int | None = None
    ) -> Any:
        """Embed raw series, in bounded working memory and without changing them.

        Args:
            x: An (n, time, channels) array or tensor, or a list of (time, channels) ones.
                NaN marks a gap or padding.
            pooling: "max" or "mean" over time gives (n, D). None gives (n, time, D), or a list
                of (time, D) for a list.
            part: "state", "transition" or "both", in that order.
            batch_size: The most series in one pass. Unset, it suits the device.

        Returns:
            Arrays for arrays and tensors for tensors, in float32.
        """
        embeddings = self.averaged.encode(x, pooling, part, batch_size)
        self._check_unless_running(x)
        return embeddings

    def encode_masked(self, x: Any) -> Any:
        """Per-step embeddings in which each step is itself missing. Needs `causal`."""
        embeddings = self.averaged.encode_masked(x)
        self._check_unless_running(x)
        return embeddings

    def check_range(self, series: Any) -> None:
        """Log a warning, once for each channel, if raw series are unlike the training data."""
        self._range_check(self.averaged.scaler, series, self._channel_names)

    def forward(self, x: Tensor) -> Tensor:
        """Raw (n, time, channels) -> (n, time, D) in one pass. To fine-tune, use `backbone`."""
        with evaluating(self.averaged):
            return self.averaged(x)

    def backbone(self, pooling: Pooling = None, frozen: bool = False) -> Backbone:
        """A copy of the scaler and trained encoders, as a plain differentiable module."""
        check_choice("pooling", pooling, ("max", "mean", None))
        backbone = deepcopy(self.averaged).requires_grad_(not frozen).train(not frozen)
        backbone.pooling = pooling
        return backbone

    def untrained(self) -> Backbone:
        """The control for any score: this model's scaler, with the weights it started from."""
        return self.averaged.reinitialised(self.seed)

    def configure_callbacks(self) -> list[Callback]:
        # Some would fail obscurely in their own setup, which comes before ours.
        refuse_unsupported(self.trainer, training=self.trainer.state.fn == "fit")
        return []

    def setup(self, stage: str) -> None:
        refuse_unsupported(self.trainer, training=stage == "fit")
        self._reset_run_state()
        # Lightning would warn every user of a datamodule that it takes our hook, as it should.
        warnings.filterwarnings("ignore", ".*`transfer_batch_to_device` in `LightningModule` but")
        # bf16-true would round raw values to three digits before the scaler saw them.
        self.trainer.precision_plugin.convert_input = lambda data: data  # type: ignore[method-assign]
        if stage == "fit" and self._data is not None:
            self.schema = self._data.schema

    def teardown(self, stage: str) -> None:
        vars(self.trainer.precision_plugin).pop("convert_input", None)

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        transfer = super().transfer_batch_to_device

        def move(values: Tensor) -> Tensor:
            if stays_on_host(values, device):
                return values
            return transfer(values, device, dataloader_idx)

        if device.type == "cuda":  # it takes every tensor, and so objects that move themselves
            return transfer(batch, device, dataloader_idx)
        return apply_to_collection(batch, Tensor, move, allow_frozen=True)

    def on_fit_start(self) -> None:
        self.seed = self.trainer.strategy.broadcast(self.seed)
        if self.hparams["compile_encoders"]:
            for encoder in self.encoders.values():
                encoder.compile(dynamic=True)

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        """Find this batch's periods, the same on every rank."""
        if not self._met_training_data and self._trainer is not None:
            self._meet_training_data(series_of(batch))
        self._planned = self._plan(batch)
        self.windows = self._planned.windows
        patches_alone = self.hparams["encode_patches"]
        extend_reach(self, max(self.windows) if patches_alone else self._planned.x.shape[1])

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        if self._planned is None:
            self.on_train_batch_start(batch, batch_idx)
        planned, self._planned = self._planned, None
        assert planned is not None
        terms = self.objective(self.encoders, planned, self._generator(batch_idx))
        if self.hparams["balance_parts"] and "state_spread" in terms and not planned.wild:
            spreads = torch.stack([terms["state_spread"], terms["transition_spread"]])
            spreads = spreads if self.hparams["gather_samples"] else sum_over_ranks(spreads)
            average_spreads(self.averaged.spreads, spreads, self.trained_steps + 1)
        if self._trainer is not None:
            windows = {f"window_{n}": float(w) for n, w in enumerate(planned.windows, start=1)}
            for name, value in {**terms, **windows}.items():
                self.log(f"train/{name}", value, prog_bar=name == "loss", batch_size=len(planned.x))
        return terms["loss"]

    def optimizer_step(self, *args: Any, **kwargs: Any) -> None:
        super().optimizer_step(*args, **kwargs)
        self.trained_steps += 1
        average_in(self.averaged.encoders, self.encoders, self.trained_steps)

    def on_validation_start(self) -> None:
        if self.trainer.state.fn == "validate":
            self._check_split("val" if self._data and self._data.split("val") else "train")

    def validation_step(self, batch: Any, batch_idx: int) -> None:
        if self._data is not None and not self._data.split("val"):
            return  # the batch is a training series that only makes the probes run
        planned = self._plan(batch)
        loss = self.objective(self.encoders, planned, self._generator(batch_idx))["loss"]
        self.log("val/loss", loss, batch_size=len(planned.x), sync_dist=True)

    def on_test_start(self) -> None:
        self._check_split("test")

    def test_step(self, batch: Any, batch_idx: int) -> None:
        """The probes do the testing; Lightning calls them only if this step exists."""

    def predict_step(self, batch: Any, batch_idx: int = 0) -> Tensor:
        """Max-pooled embeddings, or per-step ones for a model trained on recordings."""
        if not self.predicts:  # a writer callback is encoding the data in bounded pieces
            return torch.empty(0)
        per_step = self.schema is not None and self.schema.recording
        embeddings = self.encode(series_of(batch), None if per_step else "max")
        self.check_range(series_of(batch))
        return embeddings

    def configure_optimizers(self) -> torch.optim.Optimizer:
        trained = [*self.encoders.parameters(), *self.objective.parameters()]
        return torch.optim.AdamW(
            [parameter for parameter in trained if parameter.requires_grad],
            lr=self.hparams["learning_rate"],
            weight_decay=self.hparams["weight_decay"],
            fused=self._fuses_optimiser,
        )

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.setdefault(checkpoints.KEY, {}).update(
            format_version=checkpoints.FORMAT_VERSION,
            seed=self.seed,
            schema=self.schema.to_dict() if self.schema else None,
            custom_encoders=not self.averaged.built_in,
        )

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoints.check_format(checkpoint)
        if checkpoint[checkpoints.KEY]["custom_encoders"] and self.averaged.built_in:
            raise InputError(
                "The checkpoint has a custom encoder. Pass a new one of the same kind as "
                "state_encoder or transition_encoder, and its weights are restored."
            )
        restoring.check_same_networks(checkpoint["hyper_parameters"], self.hparams)
        checkpoints.close_finished_epoch(checkpoint)
        if self._trainer is None:
            return
        restoring.forget_foreign_paths(checkpoint, self.trainer)
        restoring.hold_data_to_schema(checkpoint, self.trainer)
        if self.trainer.state.fn == "fit":
            restoring.apply_optimiser_settings(checkpoint, self.hparams, self._fuses_optimiser)

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls, checkpoint_path: Any, *args: Any, trust_checkpoint: bool = False, **kwargs: Any
    ) -> Self:
        """As Lightning's, but never unpickling, and onto the CPU unless told.

        Args:
            checkpoint_path: A file, an address or a binary stream.
            args: As in Lightning.
            trust_checkpoint: Allow classes that the checkpoint's settings name to be built.
            kwargs: As in Lightning; an argument of the class replaces the checkpoint's.

        Raises:
            InputError: If the checkpoint is not ours, is newer than this release, or names a
                class that is neither ours, nor replaced by an argument, nor trusted.
        """
        checkpoint = checkpoints.load_weights_only(checkpoint_path)
        checkpoints.check_format(checkpoint, checkpoint_path)
        if not args:
            kwargs.setdefault("map_location", "cpu")
        vetted = vetted_copy(checkpoint, cls, replaced=kwargs, trusted=trust_checkpoint)
        return super().load_from_checkpoint(vetted, *args, **kwargs)

    def get_extra_state(self) -> Tensor:
        return Learned(self.seed, self.trained_steps, self.schema).to_tensor()

    def set_extra_state(self, state: Tensor) -> None:
        learned = Learned.from_tensor(state)
        self.seed, self.trained_steps, self.schema = learned.seed, learned.steps, learned.schema
        self._reset_run_state()

    # Release 0.1 kept nothing but tensors in its state dicts, and pickled fewer attributes.

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *args: Any) -> None:
        if f"{prefix}averaged.spreads" in state:
            state.setdefault(prefix + ENTRY, self.get_extra_state())
        super()._load_from_state_dict(state, prefix, *args)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"trained_steps": 0} | state)
        self._reset_run_state()

    def _reset_run_state(self) -> None:
        """All that changes outside the state dict. None of it may matter to the next fit."""
        self._planned = None
        self._met_training_data = False
        self._range_check = RangeCheck()

    @property
    def _data(self) -> SplitSource | None:
        datamodule = getattr(self._trainer, "datamodule", None)
        return datamodule if isinstance(datamodule, SplitSource) else None

    @property
    def _fuses_optimiser(self) -> bool:
        # Mixed precision cannot clip gradients for a fused optimiser.
        clipping = self._trainer is not None and bool(self.trainer.gradient_clip_val)
        return self.device.type in ("cpu", "cuda") and not clipping

    def _meet_training_data(self, x: Tensor) -> None:
        """At the first batch, so after anything that restores the state dict."""
        check_shape(x.shape, self.hparams["in_channels"])
        scaler = self.averaged.scaler
        if self._data is not None:
            self.schema = self._data.schema
        if not scaler.fitted:
            calibrate(scaler, self.trainer, x, self._channel_names)
        elif self.trained_steps:
            report_kept_scaler(scaler, self.trainer, x)
            self._check_split("train", x)
        self._met_training_data = True

    @property
    def _channel_names(self) -> Sequence[str]:
        return self.schema.channels if self.schema else numbered_channels(self.averaged.in_channels)

    def _check_split(self, name: SplitName, otherwise: Any = ()) -> None:
        split = self._data.split(name) if self._data else None
        self.check_range(split.series if split else otherwise)

    def _check_unless_running(self, x: Any) -> None:
        """A running Trainer's probes encode pieces of splits that are checked whole."""
        if self._trainer is None or self.trainer.state.status != "running":
            self.check_range(x)

    def _plan(self, batch: Any) -> Batch:
        x, settings = series_of(batch), self.hparams
        check_shape(x.shape, settings["in_channels"])
        return plan_batch(
            self.averaged.scaler(x), settings["k"], settings["windows"], settings["max_length"]
        )

    def _generator(self, batch_idx: int) -> torch.Generator:
        """Masks and views depend on the step alone, so a resumed run repeats an unbroken one."""
        entropy = np.random.SeedSequence([self.seed, self.trained_steps, batch_idx, rank()])
        return torch.Generator(self.device).manual_seed(int(entropy.generate_state(1)[0]))
