"""Lightning's features that would train a wrong model, and so are refused."""

from lightning import Trainer
from lightning.pytorch import callbacks, strategies

from plants_lightning.errors import InputError

_AVERAGES_TWICE = (
    "PLanTS already embeds with its weights averaged over all steps, and a second average would "
    "also blend the scaler. Remove the callback"
)
_SHARDS_WEIGHTS = (
    "the averaged weights need the whole of each encoder on every rank. The model is small: use "
    'strategy="ddp"'
)
FINDERS = (callbacks.BatchSizeFinder, callbacks.LearningRateFinder)
_IN_TRAINING: dict[type, str] = {
    callbacks.WeightAveraging: _AVERAGES_TWICE,
    callbacks.StochasticWeightAveraging: _AVERAGES_TWICE,
    callbacks.ModelPruning: (
        "embeddings come from the averaged weights, which its masks do not reach. Prune the "
        "copy that model.backbone() returns"
    ),
    callbacks.BackboneFinetuning: (
        "it is for a module that holds a pretrained backbone. Put model.backbone() in a "
        "LightningModule of your own, and fine-tune that"
    ),
}
_IN_EVERY_STAGE: dict[type, str] = {
    strategies.FSDPStrategy: _SHARDS_WEIGHTS,
    strategies.DeepSpeedStrategy: _SHARDS_WEIGHTS,
    strategies.ModelParallelStrategy: _SHARDS_WEIGHTS,
    strategies.XLAStrategy: (
        "its ranks cannot share their batches' periods through torch.distributed. Use "
        'strategy="ddp" on GPUs or CPUs'
    ),
}


def refuse_unsupported(trainer: Trainer, training: bool) -> None:
    """Raise an `InputError` with the reason, if the Trainer has a feature that cannot work.

    Args:
        trainer: Its strategy, callbacks and precision are looked at.
        training: Whether it is about to fit; most features do no harm otherwise.
    """
    reasons = _IN_EVERY_STAGE | _IN_TRAINING if training else _IN_EVERY_STAGE
    for part in (trainer.strategy, *trainer.callbacks):  # type: ignore[attr-defined]
        for kind, reason in reasons.items():
            if isinstance(part, kind):
                raise InputError(f"{type(part).__name__} cannot be used with PLanTS: {reason}.")
    if training and trainer.precision == "16-true":
        raise InputError(
            'PLanTS cannot train with precision="16-true": AdamW\'s squared gradients underflow '
            'in float16 and the weights become NaN. Use "16-mixed" or "bf16-mixed".'
        )


def refuse_search_on_resuming(trainer: Trainer) -> None:
    """Raise an `InputError` if a finder would run between the two halves of a restore.

    Lightning restores the weights, runs the finders, and only then restores the optimiser and
    the step count, by which time a finder has replaced the checkpoint with its own.
    """
    if trainer.optimizers:  # this is a finder putting back what it borrowed
        return
    for callback in trainer.callbacks:  # type: ignore[attr-defined]
        if isinstance(callback, FINDERS):
            raise InputError(
                f"{type(callback).__name__} cannot be used on resuming: Lightning would start "
                "the step count again. Remove it, and pass the value that it found."
            )
