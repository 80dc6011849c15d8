"""`plants embed` and `plants similar`: a `predict`, or a `fit` that goes on to predict."""

import argparse
from typing import get_args

from plants_lightning.callbacks.similar import SimilarWriter
from plants_lightning.callbacks.writer import EmbeddingWriter
from plants_lightning.errors import InputError
from plants_lightning.inference.new_data import OutputPooling

from .arguments import early_options, typed_settings
from .overview import usage
from .words import asks_for_help

EMBEDDING_COMMANDS = ("embed", "similar")
_OF_PREDICT = (
    "answers",
    "segments",
    "plot",
    "window",
    "stride",
    "suggest",
    "explain",
    "count",
    "pooling",
)
_WITHOUT_LABELS = ("--auto_probe=false", "--fine_tune=false")


def with_writer(command: str, flags: list[str]) -> tuple[list[str], EmbeddingWriter]:
    """The command line that does the work, and the callback that writes its result."""
    parser = argparse.ArgumentParser(
        f"plants {command}", usage(command), add_help=False, allow_abbrev=False
    )
    if command == "embed":
        parser.add_argument("--output", default="embeddings.npz")
        parser.add_argument("--pooling", choices=get_args(OutputPooling), default="auto")
        own, others = parser.parse_known_args(flags)
        writer = EmbeddingWriter(own.output, own.pooling)
    else:
        parser.add_argument("--to", required=not asks_for_help(flags))
        parser.add_argument("--count", type=int, default=10)
        parser.add_argument("--output")
        own, others = parser.parse_known_args(flags)
        writer = SimilarWriter(own.to, own.count, own.output)
    if unused := sorted(typed_settings(others).intersection(_OF_PREDICT)):
        raise InputError(f"--{unused[0]} is for plants predict, and not for plants {command}.")
    if early_options(others).ckpt_path is None:
        return ["fit", *_WITHOUT_LABELS, *others], writer
    return ["predict", *others], writer
