"""What a checkpoint's settings may build and set. Any checkpoint may be a stranger's.

The parser imports and builds whatever a setting names: a mapping with a `class_path` at any
depth, but also a bare string, or one of YAML, wherever an argument's type allows a class. So
a string passes only into an argument whose type is plain, and a class only if it is known.
"""

import io
import logging
import re
import typing
from collections import abc
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import timedelta
from enum import Enum
from pathlib import Path
from pkgutil import resolve_name
from types import NoneType, UnionType
from typing import Any

import torch

from plants_lightning.errors import InputError
from plants_lightning.moves import current_path

from .privacy import WITHHELD

logger = logging.getLogger(__name__)

# None of these runs code that an argument names, or writes outside the run's folder.
_HARMLESS_CLASSES = {
    "plants_lightning.datamodules": (
        "ETTDataModule",
        "FileDataModule",
        "HARDataModule",
        "NABDataModule",
        "PTBXLDataModule",
        "UEADataModule",
        "YahooDataModule",
    ),
    "plants_lightning.callbacks": (
        "AnomalyProbe",
        "ClassificationProbe",
        "ForecastProbe",
        "MultiLabelProbe",
        "StateProbe",
    ),
    "plants_lightning.callbacks.progress": ("StepBar",),
    "plants_lightning.nn.encoders": ("DilatedEncoder",),
    "lightning.pytorch.callbacks": (
        "BatchSizeFinder",
        "DeviceStatsMonitor",
        "EarlyStopping",
        "GradientAccumulationScheduler",
        "LearningRateFinder",
        "LearningRateMonitor",
        "ModelCheckpoint",
        "ModelSummary",
        "RichModelSummary",
        "RichProgressBar",
        "TQDMProgressBar",
        "Timer",
    ),
}
_PLAIN_TYPES = (NoneType, bool, int, float, str, Path, timedelta)
_CONTAINERS = (typing.Union, UnionType, list, tuple, dict, abc.Sequence, abc.Mapping)
_DESTINATION = re.compile(r"(^|_)(dir|dirpath|directory|folder|output|out|cache|url|uri)(_|$)")
# Such as best-{epoch}-{val/loss:.2f}. Other format codes could spell a path.
_FILE_NAME = re.compile(r"([\w=-]|\{\w+(/\w+)*(:[\d.]*[defg]?)?\})*")
_WORDS = re.compile(r"[\w ]*")
_MAX_DEPTH = 8
_LEFT_OUT = object()


class UntrustedClassError(InputError):
    """A checkpoint names a class that nobody has vouched for."""

    def __init__(self, class_path: object, setting: str) -> None:
        self.setting = setting
        super().__init__(
            f"The checkpoint would build {class_path!r} as {setting}, and building a class runs "
            "its code. Pass that setting yourself or, if you trust the file, add "
            "--trust_checkpoint true (trust_checkpoint=True in Python)."
        )


@dataclass(frozen=True)
class Trust:
    """Vets a checkpoint's settings.

    However far it is trusted, a checkpoint never turns on a download or names a place to write.

    Attributes:
        passed: The settings that the user gives, by dotted name, each with the classes that
            it names and so vouches for. A name ends in "+" where the user adds to a list.
        everything: Whether the user trusts the whole file.
    """

    passed: Mapping[str, Collection[str]] = field(default_factory=dict)
    everything: bool = False

    def arguments(self, owner: type, values: Any, where: str, depth: int = 0) -> dict[str, Any]:
        """Those of `values` that may go to the constructor of `owner`.

        Raises:
            UntrustedClassError: If one of them names a class that is not trusted.
        """
        names_are_plain = isinstance(values, Mapping) and all(
            isinstance(name, str) and name.isidentifier() for name in values
        )
        if not names_are_plain or depth > _MAX_DEPTH:
            raise InputError(f"The checkpoint is damaged: {where} is not a set of arguments.")
        hints, kept = _argument_types(owner), {}
        for name, value in values.items():
            setting = f"{where}.{name}"
            with self.unless_replaced(setting):
                value = self._value(value, hints.get(name, Any), setting, depth)
                if value is _LEFT_OUT or _is_destination(name, value):
                    self.leave_out(setting)
                else:
                    kept[name] = False if name == "download" else value
        return kept

    @contextmanager
    def unless_replaced(self, setting: str) -> Iterator[None]:
        """Go without an untrusted class, if the user gives another in its place."""
        try:
            yield
        except UntrustedClassError as error:
            if setting not in self.passed or error.setting != setting:
                raise

    def leave_out(self, setting: str) -> None:
        """Tell the user that a setting is not taken over, unless they have given their own."""
        if setting not in self.passed:
            logger.warning("%s is not taken from a checkpoint. To keep it, pass it again.", setting)

    def instance(self, spec: Any, where: str, depth: int = 0) -> dict[str, Any]:
        """A class with its arguments, as the parser takes them."""
        spec = spec if isinstance(spec, Mapping) else {"class_path": spec}
        named = spec.get("class_path")
        class_path = harmless_class(named) or (named if self._vouches_for(named) else None)
        if class_path is None:
            raise UntrustedClassError(named, where)
        try:
            owner = resolve_name(class_path)
        except (ImportError, AttributeError, ValueError) as error:
            raise InputError(f"{where} is {named!r}, which cannot be imported: {error}") from error
        vetted: dict[str, Any] = {"class_path": class_path}
        for part in ("init_args", "dict_kwargs"):
            if spec.get(part) is not None:
                vetted[part] = self.arguments(owner, spec[part], where, depth + 1)
        return vetted

    def check_named_classes(self, value: Any, where: str, depth: int = 0) -> None:
        """Refuse a `class_path` at any depth of `value`, unless it is trusted."""
        if depth > _MAX_DEPTH:
            raise InputError(f"The checkpoint is damaged: {where} is nested too deeply.")
        if isinstance(value, Mapping) and "class_path" in value:
            self.instance(value, where, depth)
        else:
            for item in _items(value):
                self.check_named_classes(item, where, depth + 1)

    def _vouches_for(self, named: Any) -> bool:
        if not isinstance(named, str) or "." not in named:  # a bare name would import a module
            return False
        return self.everything or any(named in classes for classes in self.passed.values())

    def _value(self, value: Any, hint: Any, where: str, depth: int) -> Any:
        if isinstance(value, Mapping) and "class_path" in value:
            return self.instance(value, where, depth)
        self.check_named_classes(value, where, depth)
        texts = _texts(value)
        if WITHHELD in texts:
            return _LEFT_OUT
        if isinstance(value, list | tuple) and not _is_plain(hint):
            items = [self._value(item, hint, where, depth + 1) for item in value]
            return _LEFT_OUT if any(item is _LEFT_OUT for item in items) else items
        if self.everything or _is_plain(hint) or not _can_name_a_class(value, texts, hint):
            return value
        return self.instance(value, where, depth) if isinstance(value, str) else _LEFT_OUT


def harmless_class(named: Any) -> str | None:
    """The path by which to import a class that any checkpoint may build, else None."""
    module, _, name = str(named).rpartition(".")
    module = current_path(module)
    for package, names in _HARMLESS_CLASSES.items():
        if name in names and (not module or f"{module}.".startswith(f"{package}.")):
            return f"{package}.{name}"
    return None


def vetted_copy(
    checkpoint: Mapping[str, Any], owner: Any, replaced: Collection[str], trusted: bool
) -> io.BytesIO:
    """The checkpoint as a stream that Lightning's `load_from_checkpoint` can safely be given.

    Args:
        checkpoint: As read from disk.
        owner: The LightningModule or LightningDataModule class that is being loaded.
        replaced: The arguments that the caller passes.
        trusted: Whether the caller trusts the file.
    """
    trust, key = Trust(everything=trusted), owner.CHECKPOINT_HYPER_PARAMS_KEY
    if not isinstance(saved := checkpoint.get(key, {}), Mapping):
        raise InputError(f"The checkpoint is damaged: {key} is not a set of arguments.")
    settings = {name: value for name, value in saved.items() if name not in replaced}
    # A LightningCLI saves these two, to have its parser build the object again.
    parser, class_path = settings.pop("_instantiator", None), settings.pop("_class_path", None)
    if parser is None:  # the values go to the constructor as they are
        for name, value in settings.items():
            trust.check_named_classes(value, name)
        settings = {n: value for n, value in settings.items() if n not in ("download", "cache_dir")}
    else:
        settings = trust.arguments(owner, settings, owner.__name__) | {"_instantiator": parser}
        if class_path is not None and str(class_path).rpartition(".")[2] != owner.__name__:
            if not trusted and not harmless_class(class_path):
                raise UntrustedClassError(class_path, owner.__name__)
            settings["_class_path"] = class_path
    # Lightning reads settings from older keys as well, and calls whatever their type is.
    unread = ("hparams", "module_arguments", owner.CHECKPOINT_HYPER_PARAMS_TYPE)
    copy = {name: value for name, value in checkpoint.items() if name not in unread}
    torch.save(copy | {key: settings}, stream := io.BytesIO())
    stream.seek(0)
    return stream


def _argument_types(owner: Any) -> dict[str, Any]:
    """Of the constructor, and of those that it passes its other arguments on to."""
    hints: dict[str, Any] = {}
    for base in reversed(getattr(owner, "__mro__", ())):
        try:
            hints |= typing.get_type_hints(base.__init__)
        except (NameError, TypeError):  # a name that exists for type checkers only
            hints |= getattr(base.__init__, "__annotations__", {})
    return hints


def _is_plain(hint: Any) -> bool:
    origin = typing.get_origin(hint)
    if origin in _CONTAINERS:
        parts = [part for part in typing.get_args(hint) if part is not Ellipsis]
        return bool(parts) and all(map(_is_plain, parts))
    is_choice = origin is typing.Literal or (isinstance(hint, type) and issubclass(hint, Enum))
    return is_choice or hint in _PLAIN_TYPES


def _can_name_a_class(value: Any, texts: list[str], hint: Any) -> bool:
    if hint is Any:  # only a mapping is built, and words are not YAML for one
        return not all(map(_WORDS.fullmatch, texts))
    # A mapping's keys may be dotted flags, and even an empty one builds the declared class.
    return bool(texts) or isinstance(value, Mapping)


def _is_destination(name: str, value: Any) -> bool:
    if not isinstance(value, str):
        return False
    if name == "filename":
        return not _FILE_NAME.fullmatch(value)
    return bool(_DESTINATION.search(name))


def _items(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return [*value.keys(), *value.values()]
    return list(value) if isinstance(value, list | tuple | set) else []


def _texts(value: Any) -> list[str]:
    if isinstance(value, str):
        return [value]
    return [text for item in _items(value) for text in _texts(item)]
