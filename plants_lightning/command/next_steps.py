"""The command that usually comes next, ready to paste. Capitals mark what the user must fill in."""

import shlex
from pathlib import Path

from plants_lightning.callbacks.probe import Probe
from plants_lightning.data import Schema
from plants_lightning.datamodules.own.supplied import SuppliedDataModule
from plants_lightning.inference.base_network import is_folded
from plants_lightning.module import PLanTS
from plants_lightning.storage.checkpoints import BASE_CHECKPOINT
from plants_lightning.tasks import task_named

from .settings import Settings
from .words import walk


def after_inspect(flags: list[str]) -> str:
    """A fit on the same data, read in the same way."""
    return _command("fit", *data_words(flags))


def after(
    settings: Settings, flags: list[str], model: PLanTS, probe: Probe | None, checkpoint: Path
) -> str:
    """What follows a command with these flags, whose model is in `checkpoint`; empty if none."""
    data, run = data_words(flags), ["--ckpt_path", shown_path(checkpoint)]
    schema, options = model.schema or settings.data.schema, settings.options
    if checkpoint == BASE_CHECKPOINT:
        return _after_base_model(settings, data)
    if is_folded(model) or not checkpoint.is_file():
        return ""
    if settings.command == "predict":
        return _after_predict(settings, schema, data, run)
    if probe is None:
        return _after_embeddings(schema, [], run) or _command("embed", "NEW_DATA", *run)
    # A public dataset has a test split, which a fit must not read.
    holds_out = not isinstance(settings.data, SuppliedDataModule) or settings.data.split("test")
    if holds_out and settings.command != "test" and not options.get("then_test"):
        return _command("test", *run)
    return _command("predict", "NEW_DATA", *run, "--answers", "answers.csv")


def _after_base_model(settings: Settings, data: list[str]) -> str:
    """A test of the answers that needed no fit, or those answers after their test."""
    if settings.command == "test":
        return _command("predict", *data, "--answers", "answers.csv")
    if settings.data.schema.horizons:
        return _command("fit", *data, "--then_test", "true")
    return _command("test", *data)


def _after_predict(settings: Settings, schema: Schema, data: list[str], run: list[str]) -> str:
    """A first fit on the labels that were suggested, or a closer look at what was written."""
    options, task = settings.options, task_named(schema.task)
    if options.suggest:
        if task.labels is not None or not (path := getattr(settings.data, "path", None)):
            return ""  # the new labels must be joined to the old ones
        labels = ["--data.labels_from", options.suggest]
        return (
            f"{_command('fit', *data or [shown_path(Path(path))], *labels)}  # once it is filled in"
        )
    if options.plot or options.explain:
        return ""
    if options.answers or options.segments:
        windows = [f"--{name}={options[name]}" for name in ("window", "stride") if options[name]]
        if task.recording or windows:
            return _command("predict", *data, *run, *windows, "--plot", "answers.png")
        if task.tuning:
            return _command("predict", *data, *run, "--explain", "why.csv", "--plot", "why.png")
    return _after_embeddings(schema, data, run)


def _after_embeddings(schema: Schema, data: list[str], run: list[str]) -> str:
    return "" if schema.recording else _command("similar", *data, *run, "--to", "ID")


def shown_path(path: Path) -> str:
    """From the working folder, if it lies below that."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def data_words(flags: list[str]) -> list[str]:
    """Those that name the data and say how it is read, as they were typed."""
    words = []
    for place, flag, value in walk(flags):
        if flag is None:
            words.append(value)
        elif flag.partition(".")[0] in ("data", "config"):
            words += [flags[place].partition("=")[0], value]
    return words


def _command(*words: str) -> str:
    return shlex.join(["plants", *words])
