"""Each of Lightning's features as a row: how to train with it, and how near a plain run it ends.

Run as a module, it trains the rows that start processes and saves their outcomes.
"""

import pickle
import sys
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path

import torch
from lightning.pytorch import callbacks as shipped
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.plugins import MixedPrecision
from lightning.pytorch.tuner import Tuner

from plants_lightning import PLanTS
from plants_lightning.callbacks import ClassificationProbe
from plants_lightning.callbacks.progress import StepBar
from plants_lightning.datamodules import ArrayDataModule
from tests.support import small_model, trainer, waves

STEPS = 6  # three epochs
X, Y = waves(16)
X = 1e5 + 3 * X.astype("float64")  # an unfitted scaler or a float32 cast would show


class SteadyAdam(shipped.Callback):
    """Adam turns rounding in a gradient near zero into a whole step; a large epsilon does not."""

    def on_train_start(self, run, model):
        run.optimizers[0].param_groups[0]["eps"] = 0.1


class Run:
    def __init__(
        self, folder, callbacks=(), batch_size=8, learning_rate=0.01, model=(), **settings
    ):
        self.folder = folder
        # Each rank draws masks of its own, so runs that are compared across ranks have none.
        masking = 0 if any(isinstance(c, SteadyAdam) for c in callbacks) else 0.3
        self.arguments = dict(model, learning_rate=learning_rate, mask_probability=masking)
        self.model = small_model(**self.arguments)
        self.data = ArrayDataModule(X, Y, test_fraction=0, batch_size=batch_size, crop_length=30)
        self.probe = ClassificationProbe(controls=False)
        quick = {"max_steps": STEPS, "limit_val_batches": 0, "default_root_dir": folder}
        self.trainer = trainer(callbacks=[self.probe, *callbacks], **quick | settings)

    def fit(self, **arguments):
        self.trainer.fit(self.model, self.data, **arguments)

    def outcome(self):
        """All that was learned. The state dict holds the seed, the steps and the schema too."""
        assert self.model.schema.classes == ("0", "1", "2")
        assert self.model.trained_steps == STEPS
        return {
            "state": self.model.state_dict(),
            "embeddings": torch.from_numpy(self.model.encode(X)),
            "untrained": torch.from_numpy(self.model.untrained().encode(X)),
            "head": {k: v for k, v in self.probe.head.items() if isinstance(v, torch.Tensor)},
        }


@dataclass
class Feature:
    """
    Attributes:
        settings: Makes the arguments of `Run`.
        train: Takes a new run to the end of its training.
        plain: The arguments of the plain run, where the feature stands for one.
        error: The share of what training changed by which the embeddings may differ. At 0,
            everything must be the same to the bit.
    """

    settings: Callable = dict
    train: Callable = Run.fit
    plain: dict = field(default_factory=dict)
    error: float = 0

    def run(self, folder):
        settings = self.settings()
        if self.error:
            settings["callbacks"] = [SteadyAdam()]
        self.train(run := Run(folder, **settings))
        return run


def with_callback(kind, *args, trainer_settings=None, plain=None, **kwargs):
    def settings():
        return {"callbacks": [kind(*args, **kwargs)], **(trainer_settings or {})}

    return Feature(settings, plain=plain or {})


def logged(kind, *args):
    def train(run):
        run.trainer.logger = CSVLogger(run.folder)
        run.fit()

    return Feature(lambda: {"callbacks": [kind(*args)], "log_every_n_steps": 1}, train)


def after_lr_find(run):
    Tuner(run.trainer).lr_find(run.model, datamodule=run.data, num_training=3, update_attr=False)
    run.fit()


def after_scale_batch_size(run):
    Tuner(run.trainer).scale_batch_size(run.model, datamodule=run.data, init_val=4, max_trials=1)
    run.fit()


def first_epoch(run):
    early = Run(run.folder, max_steps=2)
    early.fit()
    return early


def resumed(run):
    first_epoch(run).trainer.save_checkpoint(run.folder / "early.ckpt")
    run.model = small_model(seed=1, learning_rate=0.01)
    run.fit(ckpt_path=run.folder / "early.ckpt")


def resumed_after_a_stop(run):
    """The early part has the whole fit's limit, which a schedule depends on."""

    def stop(early, _):
        early.should_stop = True

    early = Run(run.folder, [shipped.LambdaCallback(on_train_epoch_end=stop)], model=run.arguments)
    early.fit()
    early.trainer.save_checkpoint(run.folder / "early.ckpt")
    run.fit(ckpt_path=run.folder / "early.ckpt")


def scheduled(feature):
    """The same feature, with a decaying rate and an average that forgets."""
    model = {"model": {"schedule": "cosine", "averaging_power": 3}}
    return replace(
        feature, settings=lambda: feature.settings() | model, plain=feature.plain | model
    )


def second_fit(carry):
    """The first fit's model, or what `carry` makes of it, goes on in a new Trainer."""

    def train(run):
        early = first_epoch(run)
        moments = deepcopy(early.trainer.optimizers[0].state_dict())
        early.trainer.save_checkpoint(run.folder / "early.ckpt")
        early.model.trainer = None
        run.model, run.data = carry(early.model, run.folder / "early.ckpt"), early.data
        # The optimiser and the epoch are the Trainer's, and a new one starts both afresh.
        run.trainer.callbacks.append(
            shipped.LambdaCallback(
                on_train_start=lambda new, _: new.optimizers[0].load_state_dict(moments)
            )
        )
        run.trainer.fit_loop.epoch_progress.current.processed = 1
        run.fit()

    return Feature(lambda: {"max_steps": STEPS - 2}, train)


def from_state_dict(model, _):
    fresh = small_model(seed=1, learning_rate=0.01)
    fresh.load_state_dict(model.state_dict())
    return fresh


class Untouched(shipped.BaseFinetuning):
    def freeze_before_training(self, model):
        self.freeze(model.averaged)

    def finetune_function(self, *args):
        pass


class Discards(shipped.BasePredictionWriter):
    def write_on_batch_end(self, *args):
        pass


def built_by_the_trainer(run):
    with run.trainer.init_module():
        run.model = small_model(learning_rate=0.01, mask_probability=0)
    run.fit()


def float16():
    """On a CPU, Lightning would run "16-mixed" as bf16."""
    scaler = torch.amp.GradScaler("cpu", init_scale=128)
    return {"plugins": [MixedPrecision("16-mixed", "cpu", scaler)]}


def on_two_ranks(strategy):
    return Feature(lambda: {"strategy": strategy, "devices": 2, "batch_size": 4}, error=0.01)


BAR, SAVING = {"enable_progress_bar": True}, {"enable_checkpointing": True}
IN_THIS_PROCESS = {
    "Tuner.lr_find": Feature(train=after_lr_find),
    "Tuner.scale_batch_size": Feature(train=after_scale_batch_size),
    "BaseFinetuning": with_callback(Untouched),
    "BasePredictionWriter": with_callback(Discards),
    "BatchSizeFinder": with_callback(shipped.BatchSizeFinder, init_val=4, max_trials=1),
    "Callback": with_callback(shipped.Callback),
    "Checkpoint": with_callback(shipped.Checkpoint, trainer_settings=SAVING),
    "DeviceStatsMonitor": logged(shipped.DeviceStatsMonitor, False),
    "EarlyStopping": with_callback(
        shipped.EarlyStopping, "train/loss", patience=9, check_on_train_epoch_end=True
    ),
    "GradientAccumulationScheduler": with_callback(
        shipped.GradientAccumulationScheduler, {0: 2}, plain={"accumulate_grad_batches": 2}
    ),
    "LambdaCallback": with_callback(
        shipped.LambdaCallback, on_train_epoch_end=lambda _, model: model.encode(X)
    ),
    "LearningRateFinder": with_callback(
        shipped.LearningRateFinder, max_lr=0.1, num_training_steps=16, early_stop_threshold=None
    ),
    "LearningRateMonitor": logged(shipped.LearningRateMonitor),
    "ModelCheckpoint": with_callback(shipped.ModelCheckpoint, trainer_settings=SAVING),
    "ModelSummary": with_callback(shipped.ModelSummary, max_depth=-1),
    "OnExceptionCheckpoint": with_callback(
        shipped.OnExceptionCheckpoint, ".", trainer_settings=SAVING
    ),
    "ProgressBar": with_callback(StepBar, trainer_settings=BAR),
    "RichModelSummary": with_callback(shipped.RichModelSummary),
    "RichProgressBar": with_callback(shipped.RichProgressBar, trainer_settings=BAR),
    "SpikeDetection": with_callback(shipped.SpikeDetection, warmup=STEPS),
    "TQDMProgressBar": with_callback(shipped.TQDMProgressBar, trainer_settings=BAR),
    "ThroughputMonitor": logged(shipped.ThroughputMonitor, lambda batch: len(batch[0])),
    "Timer": with_callback(shipped.Timer, {"hours": 1}),
    "validation": Feature(lambda: {"limit_val_batches": 1.0, "num_sanity_val_steps": 1}),
    "64-true": Feature(lambda: {"precision": "64-true"}, error=0.01),
    "16-mixed": Feature(float16, error=0.3),
    "bf16-mixed": Feature(lambda: {"precision": "bf16-mixed"}, error=0.5),
    "bf16-true": Feature(lambda: {"precision": "bf16-true"}, error=0.5),
    "bf16-true, init_module": Feature(
        lambda: {"precision": "bf16-true"}, built_by_the_trainer, error=0.5
    ),
    "resume": Feature(train=resumed),
    "second fit": second_fit(lambda model, _: model),
    "second fit of a copy": second_fit(lambda model, _: deepcopy(model)),
    "second fit of a pickle": second_fit(lambda model, _: pickle.loads(pickle.dumps(model))),
    "second fit of a state dict": second_fit(from_state_dict),
    "second fit of a checkpoint": second_fit(lambda _, path: PLanTS.load_from_checkpoint(path)),
}
IN_THIS_PROCESS |= {
    f"{name}, scheduled": scheduled(IN_THIS_PROCESS[name])
    for name in (
        "Tuner.lr_find",
        "Tuner.scale_batch_size",
        "BatchSizeFinder",
        "GradientAccumulationScheduler",
        "LearningRateFinder",
        "LearningRateMonitor",
        "16-mixed",
    )
}
IN_THIS_PROCESS["resume, scheduled"] = scheduled(Feature(train=resumed_after_a_stop))
IN_THIS_PROCESS["max_epochs, scheduled"] = scheduled(
    Feature(lambda: {"max_steps": -1, "max_epochs": 3})
)
# These start their own ranks. Forks come first, from a process that has not trained.
SELF_STARTING = ("ddp_notebook", "ddp_fork", "ddp_fork, scheduled", "ddp_spawn")
IN_OTHER_PROCESSES = {
    name: on_two_ranks(name) for name in ("ddp_notebook", "ddp_fork", "ddp_spawn", "ddp")
}
IN_OTHER_PROCESSES["ddp_fork, scheduled"] = scheduled(on_two_ranks("ddp_fork"))
REFUSED = {
    "BackboneFinetuning": (with_callback(shipped.BackboneFinetuning), r"model\.backbone\(\)"),
    "EMAWeightAveraging": (with_callback(shipped.EMAWeightAveraging), "already embeds"),
    "ModelPruning": (with_callback(shipped.ModelPruning, "l1_unstructured"), "masks"),
    "StochasticWeightAveraging": (
        with_callback(shipped.StochasticWeightAveraging, 0.01),
        "already embeds",
    ),
    "WeightAveraging": (with_callback(shipped.WeightAveraging), "already embeds"),
    "16-true": (Feature(lambda: {"precision": "16-true"}), "underflow"),
}

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for name in sys.argv[2:]:
        run = IN_OTHER_PROCESSES[name].run(folder)
        if run.trainer.is_global_zero:
            torch.save(run.outcome(), folder / f"{name}.pt")
