"""The flags that `plants` adds to Lightning's, and its defaults for the Trainer."""

from typing import Any, Literal

from jsonargparse import ArgumentParser

from plants_lightning.training.defaults import TUNING_LEARNING_RATE

TRAINER_DEFAULTS = {
    "devices": 1,
    "check_val_every_n_epoch": None,
    "num_sanity_val_steps": 0,
    "limit_val_batches": 50,  # they give val/loss; a probe takes its own sample
    "log_every_n_steps": 10,
    "enable_model_summary": False,
}
REPLACED_ARGUMENTS = {"ckpt_path", "weights_only", "verbose", "return_predictions"}
"""Of `Trainer.fit` and its like. `plants` has a --ckpt_path of its own, and sets the others."""
ONE_COMMAND_ONLY = ("ckpt_path", "trust_checkpoint", "then_test", "from_scratch", "folds")
"""Flags that are no setting of a run, and so stay out of its config."""
FINE_TUNING = {"fine_tune": bool, "fine_tune_steps": int, "fine_tune_learning_rate": float}
"""The flags of fine-tuning, with their types."""
FIT_ONLY = ("pretrained", "optimizer", "lr_scheduler", *FINE_TUNING)
"""Other commands accept these in a config, so that they can be given a run's own."""


def add_command_options(parser: ArgumentParser, command: str) -> None:
    """Add the flags of fit, validate, test or predict."""
    parser.add_argument("--ckpt_path", type=str | None, help="A run's last.ckpt.")
    parser.add_argument(
        "--pretrained",
        type=str | None,
        help="For fit: start a new run, on any data, from the weights in this checkpoint.",
    )
    parser.add_argument(
        "--fine_tune",
        type=bool | None,
        help="For fit: go on to fine-tune a copy of the model. Unset, the labels decide.",
    )
    parser.add_argument("--fine_tune_steps", type=int | None, help="Unset, they follow the labels.")
    parser.add_argument(
        "--fine_tune_learning_rate", type=float, default=TUNING_LEARNING_RATE, help="At its peak."
    )
    parser.add_argument(
        "--trust_checkpoint",
        type=bool,
        nargs="?",
        const=True,
        default=False,
        help="Build any class that the checkpoint names, which runs that class's code.",
    )
    if command == "fit":
        parser.add_argument("--then_test", type=bool, default=False, help="Test once trained.")
        parser.add_argument(
            "--folds", type=int | None, help="Also cross-validate the answers, in this many folds."
        )
    if command in ("fit", "test"):
        parser.add_argument(
            "--from_scratch",
            type=bool,
            default=False,
            help="Also train the encoder on the labels alone, as a control for the test.",
        )
    if command == "predict":
        parser.add_argument("--output", type=str | None, help="Embeddings: .npz, .csv or .parquet.")
        parser.add_argument(
            "--answers", type=str | None, help="Labels, forecasts or alarms: .csv or .parquet."
        )
        parser.add_argument(
            "--segments", type=str | None, help="Each event, or run of one state: .csv or .parquet."
        )
        parser.add_argument(
            "--plot", type=str | None, help="The series with those answers: .png, .svg or .pdf."
        )
        for flag, kind, purpose in (
            ("window", int, "Answer for each window of this many steps."),
            ("stride", int, "The steps from one window to the next. Unset, their length."),
            ("suggest", str, "What to label next: .csv or .parquet."),
            ("count", int, "How many to suggest. Unset, 20."),
            ("explain", str, "What each answer rests on: .csv or .parquet."),
        ):
            parser.add_argument(f"--{flag}", type=kind | None, help=purpose)
        parser.add_argument(
            "--pooling",
            type=Literal["auto", "max", "mean", "none"],
            default="auto",
            help="Over time; none keeps each step.",
        )


def as_list(value: Any) -> list[Any]:
    """A new list from a setting that may be a list, a single item or None."""
    if value is None:
        return []
    return list(value) if isinstance(value, list) else [value]
