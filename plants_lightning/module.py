"""The PLanTS LightningModule."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import torch
from lightning import Callback, LightningDataModule, LightningModule, Trainer
from torch import Tensor, nn
from torch.utils.data import DataLoader

from . import lightning_internals as internals
from .data import Schema, Split, SplitName, SplitSource, numbered_channels
from .data.float64 import move_batch
from .data.profile import Profile
from .data.tensors import check_shape
from .distributed import batch_generator, sum_over_ranks
from .inference.embedder import Pooling, evaluating
from .inference.range_check import RangeCheck
from .nn.backbone import Backbone, Part
from .nn.encoders import extend_reach
from .objective.batches import Batch, plan_batch, plan_folded_batch, series_of
from .objective.hidden_steps import HiddenSteps
from .objective.patch_pooling import PatchPooling
from .objective.terms import Term
from .storage import checkpoints
from .storage.learned import ENTRIES, Learned
from .storage.trust import vetted_copy
from .training import restoring
from .training.averaging import average_in, average_spreads, part_spreads
from .training.construction import build_networks, check_settings
from .training.learning_rates import start_schedule
from .training.optimisers import Optimisation
from .training.scaler_fitting import fit_scaler, report_kept_scaler
from .training.unsupported import refuse_search_on_resuming, refuse_unsupported


class PLanTS(LightningModule):
    """Periodicity-aware self-supervised learning on raw (batch, time, channels) series.

    `encoders` are trained; `averaged` holds their mean over the steps and makes the embeddings.
    All that it learns is in its state dict, `seed`, `schema`, `profile` and `trained_steps` too.

    Example:
        >>> import lightning, torch
        >>> x = torch.randn(8, 50, 3)
        >>> model = PLanTS(in_channels=3)
        >>> trainer = lightning.Trainer(max_steps=2, barebones=True)
        >>> trainer.fit(model, torch.utils.data.DataLoader(x, batch_size=4))
        >>> model.encode(x).shape
        torch.Size([8, 320])
    """

    moves_inputs = True  # tells heads that raw float64 values may be left on the host
    optimisation = Optimisation()  # the command line may choose another
    profile: Profile | None = None  # of the training series, which new ones are checked against
    run_finished = True  # False if it comes from the checkpoint of a run that was cut off
    _extra_term_names: Sequence[str] = ()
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
        schedule: Literal["constant", "cosine"] = "constant",
        averaging_power: float = 0.0,
        compile_encoders: bool = False,
        folded: bool = False,
        state_encoder: nn.Module | None = None,
        transition_encoder: nn.Module | None = None,
        extra_terms: list[Term] | None = None,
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
            embedding_scale: Multiplies the embeddings. Below 1, a ridge readout with a fixed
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
            schedule: With cosine, the rate warms up for 5% of a fit's steps and decays to 2%.
                Each fit in a new Trainer has a warm-up of its own.
            averaging_power: The averaged weights count step t by about t to this power.
            compile_encoders: Train the encoders through torch.compile.
            folded: Read each channel alone, folded at its periods, and learn the quantiles of
                hidden steps in place of the other terms, as the base model does.
            state_encoder: Any (batch, time, channels) -> (batch, time, features) module.
            transition_encoder: The same, for the transition part.
            extra_terms: Loss terms of your own, each with its weight.

        Raises:
            InputError: If an argument is out of range, an encoder gives the wrong shape, or a
                term has no name of its own.
        """
        super().__init__()
        self.save_hyperparameters(
            ignore=["state_encoder", "transition_encoder", "extra_terms"], logger=False
        )
        for name, value in self.hparams.items():  # weights-only loading refuses NumPy values
            self.hparams[name] = np.asarray(value).tolist()
        if isinstance(self.hparams["windows"], int):
            self.hparams["windows"] = [self.hparams["windows"]]
        check_settings(self.hparams)
        self.seed = int(torch.randint(2**31, ()))
        online, self.objective = build_networks(
            self.hparams, state_encoder, transition_encoder, self.seed, extra_terms or []
        )
        self._extra_term_names = [term.name for term in extra_terms or []]
        self.averaged = deepcopy(online).requires_grad_(False)
        self.encoders = online.encoders
        self.schema: Schema | None = None
        self.trained_steps = 0
        self.windows: list[int] = []
        self._reset_run_state()

    @property
    def causal(self) -> bool:
        """Whether no embedding depends on a later step."""
        return self.averaged.causal

    @property
    def out_channels(self) -> int:
        """D, the size of an embedding."""
        return self.averaged.out_channels

    def encode(
        self, x: Any, pooling: Pooling = "max", part: Part = "both", batch_size: int | None = None
    ) -> Any:
        """Embed raw series, in bounded working memory and without changing them.

        Args:
            x: An (n, time, channels) array or tensor, or a list of (time, channels) ones.
                NaN marks a gap or padding. A DataLoader, or a datamodule's data to predict on, is
                read into memory as a list of tensors, in the order of its dataset.
            pooling: "max" or "mean" over time gives (n, D). None gives (n, time, D), or a list
                of (time, D) for a list.
            part: "state", "transition" or "both", in that order.
            batch_size: The most series in one pass. Unset, it suits the device.

        Returns:
            Arrays for arrays and tensors for tensors, in float32.

        Raises:
            InputError: If the shape or the channels are wrong, a value is infinite, or a series
                to be pooled is all NaN.
        """
        if isinstance(x, DataLoader | LightningDataModule):
            from .inference.new_data import read_for_model  # it imports this module

            z = self.averaged.encode(read_for_model(self, x)[0].series, pooling, part, batch_size)
            return torch.as_tensor(z) if pooling else list(map(torch.as_tensor, z))
        embeddings = self.averaged.encode(x, pooling, part, batch_size)
        self._check_unless_running(x)
        return embeddings

    def encode_masked(self, x: Any) -> Any:
        """As `encode(x, pooling=None)`, but each step is embedded as if it were itself missing.

        Raises:
            InputError: If the model is not `causal`.
        """
        embeddings = self.averaged.encode_masked(x)
        self._check_unless_running(x)
        return embeddings

    def check_range(self, series: Any) -> None:
        """Log a warning, once for each channel, if raw series are unlike the training data."""
        if not self.averaged.folded:
            self._range_check(self.averaged.scaler, series, self._channel_names)

    def forward(self, x: Tensor) -> Tensor:
        """Raw (n, time, channels) -> (n, time, D) in one pass. To fine-tune, use `backbone`."""
        with evaluating(self.averaged):
            return self.averaged(x)

    def backbone(self, pooling: Pooling = None, frozen: bool = False) -> Backbone:
        """A copy of the scaler and trained encoders, as a plain differentiable module.

        Args:
            pooling: As in `encode`.
            frozen: Whether its weights take no gradient.
        """
        return self.averaged.copy(pooling, frozen)

    def untrained(self) -> Backbone:
        """The control for any score: this model's scaler, with the weights it started from."""
        return self.averaged.reinitialised(self.seed)

    def adopt_task(self, schema: Schema) -> None:
        """Take the schema of data with unnamed channels, which keep any names that they had."""
        if self.schema is not None:
            schema = replace(schema, channels=self.schema.channels, named=self.schema.named)
        if len(schema.channels) == self.hparams["in_channels"]:  # else the first batch is refused
            self.schema = restoring.adopted_schema(schema, self.schema)

    def take_profile(self, train: Split | None) -> None:
        """Note what is usual in these training series."""
        self.profile = Profile.of(train) if train else None

    # A training step.

    def on_train_start(self) -> None:
        start_schedule(self.trainer)

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        """Find this batch's periods, the same on every rank."""
        is_new = not (self._met_training_data or self.averaged.folded)
        if is_new and (trainer := internals.attached_trainer(self)):
            self._meet_training_data(trainer, series_of(batch))
        self._planned = self._plan(batch)
        self.windows = self._planned.windows
        patches_alone = self.hparams["encode_patches"]
        extend_reach(self, max(self.windows) if patches_alone else self._planned.x.shape[1])

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        """Equation 7: the mean over K windows of the weighted terms."""
        planned = self._take_planned(batch, batch_idx)
        if isinstance(self.objective, HiddenSteps):
            values = self.objective(self.encoders, planned, self._generator(batch_idx))
            self._log_step(values, planned)
            return values["loss"]
        stacks = self.objective.stacks(self.encoders, planned, self._generator(batch_idx))
        terms = self.objective.mean_over_windows(stacks)
        loss = self.objective.weighted_sum(terms)

        spreads = part_spreads(stacks)
        if spreads and self.hparams["balance_parts"]:
            self._balance_parts(spreads, planned.wild)
        self._log_step({"loss": loss, **terms, **spreads}, planned)
        return loss

    def optimizer_step(self, *args: Any, **kwargs: Any) -> None:
        super().optimizer_step(*args, **kwargs)
        self.trained_steps += 1
        power = self.hparams["averaging_power"]
        average_in(self.averaged.encoders, self.encoders, self.trained_steps, power)

    def configure_optimizers(self) -> Any:
        return self.optimisation.configure(self)

    # The other stages.

    def on_validation_start(self) -> None:
        if self.trainer.state.fn == "validate":
            self._check_split("val" if self._has_validation_data else "train")

    def validation_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        if not self._has_validation_data:
            return  # the batch is a training series that only makes the probes run
        planned = self._plan(batch)
        loss = self.objective(self.encoders, planned, self._generator(batch_idx))["loss"]
        self.log("val/loss", loss, batch_size=len(planned.x), sync_dist=True)

    def on_test_start(self) -> None:
        self._check_split("test")

    def test_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        """The probes do the testing; Lightning calls them only if this step exists."""

    def predict_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        """Max-pooled embeddings, or per-step ones for a model trained on recordings."""
        if internals.predict_step_is_replaced(internals.attached_trainer(self)):
            return torch.empty(0)
        per_step = self.schema is not None and self.schema.recording
        embeddings = self.encode(series_of(batch), None if per_step else "max")
        self.check_range(series_of(batch))
        return embeddings

    # Joining a Trainer.

    def configure_callbacks(self) -> list[Callback]:
        # Some would fail obscurely in their own setup, which comes before ours.
        refuse_unsupported(self.trainer, training=self.trainer.state.fn == "fit")
        return self.optimisation.callbacks()

    def setup(self, stage: str) -> None:
        refuse_unsupported(self.trainer, training=stage == "fit")
        self._reset_run_state()
        internals.ignore_transfer_hook_warning()
        internals.keep_input_precision(self.trainer)
        if stage == "fit":
            if self._data is not None:
                restoring.warn_of_dropped_names(self._data.schema, self.schema)
            self._adopt_schema()

    def teardown(self, stage: str) -> None:
        internals.restore_input_precision(self.trainer)

    def on_fit_start(self) -> None:
        self.seed = self.trainer.strategy.broadcast(self.seed)
        if self.hparams["compile_encoders"]:
            for encoder in self.encoders.values():
                encoder.compile(dynamic=True)

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        """As Lightning's, but float64 waits on the host for the scaler, except on CUDA."""
        transfer = super().transfer_batch_to_device
        return move_batch(batch, device, lambda part: transfer(part, device, dataloader_idx))

    # Saving and loading.

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.setdefault(checkpoints.KEY, {}).update(
            format_version=checkpoints.FORMAT_VERSION,
            seed=self.seed,
            schema=self.schema.to_dict() if self.schema else None,
            custom_encoders=not self.averaged.built_in,
            extra_terms=list(self._extra_term_names),
            optimisation=self.optimisation.record(),
        )

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        trainer = internals.attached_trainer(self)
        resuming = trainer is not None and trainer.state.fn == "fit"
        checkpoints.check_format(checkpoint)
        self.run_finished = resuming or restoring.check_finished(checkpoint)
        restoring.check_same_networks(checkpoint, self.hparams, self.averaged.built_in)
        extra_terms = {
            n: self.objective.get_submodule(f"terms.{n}") for n in self._extra_term_names
        }
        restoring.match_terms(checkpoint, extra_terms, resuming)
        if trainer is not None:
            restoring.forget_foreign_paths(checkpoint, trainer)
            restoring.hold_data_to_schema(checkpoint, trainer)
        if trainer is not None and resuming:
            refuse_search_on_resuming(trainer)
            internals.close_finished_epoch(checkpoint)
            restoring.apply_optimiser_settings(checkpoint, self, self.optimisation)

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

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        learned = Learned(self.seed, self.trained_steps, self.schema, self.profile)
        destination.update(learned.to_state(prefix))

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *args: Any) -> None:
        if learned := Learned.from_state(state, prefix):
            self.seed, self.trained_steps, self.schema = learned.seed, learned.steps, learned.schema
            self.profile = learned.profile
        for name in ENTRIES:  # PyTorch, which works on a copy, would call them unexpected
            state.pop(prefix + name, None)
        self._reset_run_state()
        super()._load_from_state_dict(state, prefix, *args)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"trained_steps": 0} | state)  # the first release pickled no count
        added = {"schedule": "constant", "averaging_power": 0.0, "folded": False}
        self.hparams.update({**added, **self.hparams})
        self._reset_run_state()

    def _reset_run_state(self) -> None:
        """All that changes outside the state dict. None of it may matter to the next fit."""
        self._planned = None
        self._met_training_data = False
        self._range_check = RangeCheck()

    @property
    def _data(self) -> SplitSource | None:
        trainer = internals.attached_trainer(self)
        datamodule = trainer and internals.given_data(trainer)["train"]
        return datamodule if isinstance(datamodule, SplitSource) else None

    @property
    def _has_validation_data(self) -> bool:
        return self._data is None or bool(self._data.split("val"))

    @property
    def _channel_names(self) -> Sequence[str]:
        return self.schema.channels if self.schema else numbered_channels(self.averaged.in_channels)

    @property
    def _step(self) -> int:
        """Steps so far. Inside another module our `optimizer_step` is not called to count them."""
        return self.trained_steps or self.global_step

    def _adopt_schema(self) -> None:
        if self._data is not None and not self.averaged.folded:  # which suits any data
            self.schema = restoring.adopted_schema(self._data.schema, self.schema)

    def _meet_training_data(self, trainer: Trainer, x: Tensor) -> None:
        """At the first batch, so after anything that restores the state dict."""
        check_shape(x.shape, self.hparams["in_channels"])
        scaler = self.averaged.scaler
        self._adopt_schema()
        self.run_finished = True
        if self._data is not None:
            self.take_profile(self._data.split("train"))
        if not scaler.fitted:
            fit_scaler(scaler, trainer, x, self._channel_names)
        elif self.trained_steps:
            report_kept_scaler(scaler, trainer, x)
            self._check_split("train", x)
        self._met_training_data = True

    def _check_split(self, name: SplitName, otherwise: Any = ()) -> None:
        split = self._data.split(name) if self._data else None
        self.check_range(split.series if split else otherwise)

    def _check_unless_running(self, x: Any) -> None:
        """A running Trainer's probes encode pieces of splits that are checked whole."""
        trainer = internals.attached_trainer(self)
        if trainer is None or trainer.state.status != "running":
            self.check_range(x)

    def _take_planned(self, batch: Any, batch_idx: int) -> Batch:
        if self._planned is None:  # a loop of the user's own calls no hooks
            self.on_train_batch_start(batch, batch_idx)
        planned, self._planned = self._planned, None
        assert planned is not None
        return planned

    def _balance_parts(self, spreads: dict[str, Tensor], wild: bool) -> None:
        both = torch.stack([spreads["state_spread"], spreads["transition_spread"]])
        if not self.hparams["gather_samples"]:  # only their ratio counts
            both = sum_over_ranks(both)
        power = self.hparams["averaging_power"]
        average_spreads(self.averaged.spreads, both, self._step + 1, wild, power)

    def _log_step(self, values: dict[str, Tensor], planned: Batch) -> None:
        windows = {f"window_{number}": each for number, each in enumerate(planned.windows, 1)}
        named = {"loss": values["loss"], **values, **windows}
        internals.log_step(self, {f"train/{name}": named[name] for name in named}, len(planned.x))

    def _plan(self, batch: Any) -> Batch:
        x, settings = series_of(batch), self.hparams
        check_shape(x.shape, settings["in_channels"])
        if self.averaged.folded:
            return plan_folded_batch(batch, settings["max_length"])
        return plan_batch(
            self.averaged.scaler(x), settings["k"], settings["windows"], settings["max_length"]
        )

    def _generator(self, batch_idx: int) -> torch.Generator:
        return batch_generator(self.seed, self._step, batch_idx, self.device)
