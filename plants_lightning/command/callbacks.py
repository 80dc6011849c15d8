"""The callbacks that the `plants` command adds to the user's."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from jsonargparse import Namespace
from lightning import Callback
from lightning.pytorch.callbacks import ProgressBar

from plants_lightning.applying.training_data import at_hand
from plants_lightning.callbacks import PROBES, AnomalyProbe
from plants_lightning.callbacks.checkpoint import LastCheckpoint
from plants_lightning.callbacks.probe import Probe
from plants_lightning.callbacks.progress import StepBar
from plants_lightning.callbacks.stretch_writer import StretchOptions, StretchWriter
from plants_lightning.callbacks.writer import EmbeddingWriter
from plants_lightning.errors import InputError
from plants_lightning.storage.files import unused_path

from .console import logger
from .options import as_list
from .run import Run
from .settings import Settings

_EARLIER_DEFAULTS = (AnomalyProbe,)


def choose_probe(settings: Settings, options: Namespace, save_head: bool) -> Probe | None:
    """The probe among the user's callbacks or in --probe, else that of the data's task.

    Args:
        settings: The command's.
        options: The same, with their classes built.
        save_head: For the task's probe.

    Raises:
        InputError: If the user's probe is for another task.
    """
    task = settings.data.schema.task
    listed = [c for c in as_list(options.trainer.callbacks) if isinstance(c, Probe)]
    probe = listed[0] if listed else options.get("probe")
    # A checkpoint's probe gives way when the checkpoint is used on another task.
    if probe is not None and (probe.task == task or settings.checkpoint is None):
        probe.check_task(task)
        _warn_of_unused_flags(settings, probe)
        return probe
    if probe is not None and any(name.partition(".")[0] == "probe" for name in settings.typed):
        logger.warning("--probe is not used: it is for %s, and the task is %s.", probe.task, task)
    if options.auto_probe and task in PROBES:
        return default_probe(task, settings.checkpoint)(save_head=save_head)
    return None


def _warn_of_unused_flags(settings: Settings, probe: Probe) -> None:
    """Of our probes' settings, `predict` reads only those that a saved head leaves open."""
    states = settings.checkpoint.get("callbacks", {}) if settings.checkpoint else {}
    has_head = states.get(probe.state_key, {}).get("head") is not None
    if settings.command != "predict" or not has_head or not probe.is_built_in:
        return
    used = {"class_path", *(name for head in probe.heads for name in head.settings())}
    given = {name.rpartition(".")[2] for name in settings.typed if name.startswith("probe.")}
    for name in sorted(given - used):
        logger.warning("--probe.%s has no effect on a saved head. Give it to plants fit.", name)


def default_probe(task: str, checkpoint: Mapping[str, Any] | None) -> type[Probe]:
    """That of the task, unless the checkpoint's run had another by default and holds its state."""
    states = checkpoint.get("callbacks", {}) if checkpoint else {}
    for probe in _EARLIER_DEFAULTS:
        if probe.task == task and probe.__qualname__ in states:
            return probe
    return PROBES[task]


def all_callbacks(
    settings: Settings, options: Namespace, probe: Probe | None, run: Run
) -> list[Callback]:
    """The user's callbacks with the probe, a progress bar, and the saving of a fit."""
    callbacks = as_list(options.trainer.callbacks)
    if probe is not None and probe not in callbacks:
        callbacks.insert(0, probe)
    has_bar = any(isinstance(callback, ProgressBar) for callback in callbacks)
    if options.trainer.enable_progress_bar is not False and not has_bar:
        callbacks.append(StepBar())
    if settings.command == "fit" and options.trainer.enable_checkpointing is not False:
        callbacks.append(LastCheckpoint(run.last_checkpoint, run.config))
    return callbacks


def predict_writer(settings: Settings, options: Namespace, folder: Path) -> EmbeddingWriter:
    """The callback that writes what the flags of predict ask for."""
    more = StretchOptions(**{field.name: options[field.name] for field in fields(StretchOptions)})
    output, plot = options.output, options.plot
    if more.suggest and plot is None:
        plot = Path(more.suggest).with_suffix(".png")
    if not any([output, plot, options.answers, options.segments, more.explain]):
        output = unused_path(folder / "embeddings.npz")
    arguments = (output, options.pooling, options.answers, options.segments, plot)
    if more == StretchOptions():
        return EmbeddingWriter(*arguments)
    training = at_hand(settings.training_data) if more.explain else None
    return StretchWriter(more, training, *arguments)


def check_files(writer: EmbeddingWriter, settings: Settings) -> None:
    """Raise an `InputError` if it would write twice to one file, or over the data."""
    read = [
        getattr(settings.data, "path", None),
        settings.options.data.get("init_args.labels_from"),
    ]
    paths = [Path(path).resolve() for path in (*writer.files, *read) if path]
    if len(set(paths)) < len(paths):
        raise InputError("The files to write, the data and its labels must be different files.")
