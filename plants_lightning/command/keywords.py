"""The keyword arguments of `fit` and `Predictor`: what they build, and how a run records them."""

import inspect
from collections.abc import Collection, Iterable, Mapping
from copy import deepcopy
from difflib import get_close_matches
from os import PathLike, fspath
from pkgutil import resolve_name
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin

import numpy as np
from lightning import LightningDataModule
from torch.utils.data import DataLoader

from plants_lightning.adapter.source import split_source
from plants_lightning.callbacks import PROBES, Probe
from plants_lightning.datamodules.base import Corpus, TimeSeriesDataModule
from plants_lightning.datamodules.own.file import FILE_ARGUMENTS, FileDataModule
from plants_lightning.datamodules.own.given import CorpusDataModule, GivenDataModule, is_path
from plants_lightning.errors import InputError
from plants_lightning.storage.argument_types import argument_types
from plants_lightning.storage.run_folders import with_absolute_paths

FILE_DATA = "plants_lightning.datamodules.FileDataModule"
_LOADING = ("batch_size", "crop_length", "num_workers")
DATA_SETTINGS = (*FILE_ARGUMENTS[1:], *_LOADING)
"""The `--data` flags, without the path itself."""
_PARTS = ("path", "test_path", "unlabelled_path")
_PROBE_SETTINGS = ("clusters", "neighbours", "coverage", "false_alarm_rate", "causal", "window")


def taken(settings: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    """Those of the settings that have these names, which are removed from the others."""
    return {name: settings.pop(name) for name in names if name in settings}


def check_names(names: Iterable[str], known: Collection[str], context: str) -> None:
    """Raise an `InputError` for the first of the names that is not `known`."""
    for name in names:
        if name not in known:
            guesses = [f" Did you mean {guess}?" for guess in get_close_matches(name, known, 1)]
            raise InputError(f"{name} is no setting {context}.{''.join(guesses)}")


def checked(settings: Mapping[str, Any], owner: type) -> dict[str, Any]:
    """Arguments of `owner` as plain values; an `InputError` for one of another type than it takes.

    A lone value serves for a list of one. Data that stands in the place of a path stays as it is.
    """
    hints, result = argument_types(owner), dict(settings)
    for name in settings.keys() - _PARTS:
        value = _plain(settings[name])
        suited = [each for each in (value, [value]) if _is_of_type(each, hints[name])]
        if not suited:
            wanted = getattr(hints[name], "__name__", hints[name])
            raise InputError(f"{name} must be of the type {wanted}; got {value!r:.80}.")
        result[name] = suited[0]
    return result


def is_lightning_data(data: object) -> bool:
    """Whether `data` is a DataModule or a DataLoader, which has been told how to read already."""
    return isinstance(data, LightningDataModule | DataLoader)


def build_data_and_probe(
    data: Any, y: Any, probe: Probe | None, settings: dict[str, Any]
) -> tuple[TimeSeriesDataModule, Probe | None]:
    """From the arguments of `fit`. Without a task there is no probe.

    Raises:
        InputError: If the data cannot be read, or a setting is unknown or would have no effect.
    """
    if not isinstance(probe, Probe | None):
        raise InputError(f"probe must be an instance, such as AnomalyProbe(); got {probe!r:.80}.")
    for_probe = taken(settings, _PROBE_SETTINGS)
    if not is_lightning_data(data):
        check_names(settings, DATA_SETTINGS, "of fit")
        data = GivenDataModule(data, y, **checked(settings, FileDataModule))
    else:
        ours = isinstance(data, TimeSeriesDataModule)
        given = [*settings, *["y"] * (y is not None)]
        check_names(given, () if ours else ("task", *_LOADING), "beside a DataModule or DataLoader")
        if not ours:
            settings = checked(settings, FileDataModule)
            source = split_source(data, settings.pop("task", probe and probe.task))
            corpus = Corpus(source.schema, source.split("train"), source.split("val"))
            data = CorpusDataModule(corpus, **settings)
    task = data.schema.task
    if probe is None and task in PROBES:
        check_names(for_probe, argument_types(PROBES[task]), f"of the task {task!r}")
        return data, PROBES[task](**checked(for_probe, PROBES[task]))
    check_names(for_probe, (), "beside a probe" if probe else "without a task")
    if probe is not None:
        probe.check_task(task)
    return data, deepcopy(probe)


def probe_arguments(probe: Probe) -> dict[str, Any]:
    """Those of its constructor's arguments that it keeps under the same name, as ours all do."""
    names = inspect.signature(type(probe)).parameters
    return {name: _plain(getattr(probe, name)) for name in names if hasattr(probe, name)}


def reading_settings(data: TimeSeriesDataModule) -> dict[str, Any] | None:
    """The arguments of a `FileDataModule` that reads as `data` does; None if there are none."""
    if not isinstance(data, FileDataModule):
        return None
    given = data.arguments | {"batch_size": data.batch_size, "crop_length": data.crop_length}
    on_disk = {name: value for name, value in given.items() if name not in _PARTS or is_path(value)}
    return {name: _plain(value) for name, value in on_disk.items()}


def run_config(reading: Mapping[str, Any] | None, probe: Probe | None) -> dict[str, Any]:
    """The data and the probe as the command line records them, so that it can open the run."""
    config = {}
    if reading is not None:
        config["data"] = with_absolute_paths({"class_path": FILE_DATA, "init_args": reading})
    if probe is not None:
        class_path = f"{type(probe).__module__}.{type(probe).__qualname__}"
        config["probe"] = {"class_path": class_path, "init_args": probe_arguments(probe)}
    return config


def built(spec: Mapping[str, Any], base: type = object) -> Any:
    """An instance of the class that a vetted setting names, which must be a kind of `base`."""
    named = resolve_name(spec["class_path"])
    if not (isinstance(named, type) and issubclass(named, base)):
        raise InputError(f"The checkpoint is damaged: {spec['class_path']} is no {base.__name__}.")
    arguments = {**spec.get("init_args", {}), **spec.get("dict_kwargs", {})}
    for name, value in arguments.items():
        if isinstance(value, Mapping) and "class_path" in value:
            arguments[name] = built(value)
    try:
        return named(**arguments)
    except TypeError as error:
        raise InputError(f"{named.__name__} cannot be built as asked: {error}") from error


def _plain(value: Any) -> Any:
    """As a weights-only checkpoint can hold it."""
    if isinstance(value, PathLike):
        return fspath(value)
    return np.asarray(list(value) if isinstance(value, set) else value).tolist()


def _is_of_type(value: Any, hint: Any) -> bool:
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Literal:  # the class itself lists the choices
        return isinstance(value, str)
    if origin is list:
        return isinstance(value, list) and all(_is_of_type(item, parts[0]) for item in value)
    if origin in (Union, UnionType):
        return any(_is_of_type(value, part) for part in parts)
    return isinstance(value, int | float if hint is float else origin or hint)
