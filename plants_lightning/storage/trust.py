"""What a checkpoint's settings may build and set. Any checkpoint may be a stranger's.

The parser imports and builds whatever a setting names: a mapping with a `class_path` at any
depth, but also a bare string, or one of YAML, wherever an argument's type allows a class. So
a string passes only into an argument whose type is plain, and a class only if it is known.
"""

import io
import logging
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any

import torch
from lightning import LightningDataModule

from plants_lightning.errors import InputError

from .argument_types import argument_types, could_build_a_class, items_in, texts_in
from .harmless_classes import harmless_class
from .privacy import WITHHELD

logger = logging.getLogger(__name__)

# Where our classes and Lightning's write. A run is the same without them.
_FOLDERS = ("cache_dir", "dirpath")
# Such as best-{epoch}-{val/loss:.2f}. Other format codes could spell a path.
_FILE_NAME = re.compile(r"([\w=-]|\{\w+(/\w+)*(:[\d.]*[defg]?)?\})*")
# Of other classes nothing is known but the names of their arguments.
_MAY_BE_A_PLACE = re.compile(
    r"(^|_)(dir|dirpath|directory|folder|root|path|file|filename|output|out|url|uri)s?$"
)
_MAX_DEPTH = 8
_OR_TRUST = (
    "or, if you trust the file, add --trust_checkpoint true (trust_checkpoint=True in Python)"
)


class RefusedSettingError(InputError):
    """A checkpoint may not decide a setting, and a default in its place could be wrong."""

    def __init__(self, message: str, setting: str = "") -> None:
        super().__init__(message)
        self.setting = setting


def _untrusted_class(class_path: object, setting: str) -> RefusedSettingError:
    return RefusedSettingError(
        f"The checkpoint would build {class_path!r} as {setting}, and building a class runs its "
        f"code. Pass that setting yourself {_OR_TRUST}.",
        setting,
    )


@dataclass(frozen=True)
class Trust:
    """Vets a checkpoint's settings.

    However far it is trusted, it never sets `download`, nor a folder of ours or Lightning's.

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
            RefusedSettingError: If one of them names an untrusted class, may be a place to
                write, or was withheld, and the user does not pass it.
        """
        names_are_plain = isinstance(values, Mapping) and all(
            isinstance(name, str) and name.isidentifier() for name in values
        )
        if not names_are_plain or depth > _MAX_DEPTH:
            raise InputError(f"The checkpoint is damaged: {where} is not a set of arguments.")
        hints, kept = argument_types(owner), {}
        known = _arguments_that_we_know(owner)
        for name, value in values.items():
            setting = f"{where}.{name}"
            if name == "download":
                kept[name] = False
            elif name in known and is_left_out(name, value):
                self.leave_out(setting)
            elif not (name in known and name == "theme"):  # a bar's colours; not worth vetting
                with self.unless_replaced(setting):
                    if name not in known:
                        self._check_no_place(name, value, setting)
                    kept[name] = self._value(value, hints.get(name, Any), setting, depth)
        return kept

    @contextmanager
    def unless_replaced(self, setting: str) -> Iterator[None]:
        """Go without a refused setting, if the user gives it."""
        try:
            yield
        except RefusedSettingError as error:
            if setting not in self.passed or error.setting != setting:
                raise

    def leave_out(self, setting: str) -> None:
        """Tell the user that a setting is not taken over, unless they have given their own."""
        if setting not in self.passed:
            again = _how_to_pass(setting)
            logger.warning("%s is not taken from a checkpoint. To keep it, %s.", setting, again)

    def instance(self, spec: Any, where: str, depth: int = 0) -> dict[str, Any]:
        """A class with its arguments, as the parser takes them."""
        spec = spec if isinstance(spec, Mapping) else {"class_path": spec}
        named = spec.get("class_path")
        class_path = harmless_class(named) or (named if self._vouches_for(named) else None)
        if class_path is None:
            raise _untrusted_class(named, where)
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
            for item in items_in(value):
                self.check_named_classes(item, where, depth + 1)

    def _vouches_for(self, named: Any) -> bool:
        if not isinstance(named, str) or "." not in named:  # a bare name would import a module
            return False
        return self.everything or any(named in classes for classes in self.passed.values())

    def _value(self, value: Any, hint: Any, where: str, depth: int) -> Any:
        if isinstance(value, Mapping) and "class_path" in value:
            return self.instance(value, where, depth)
        self.check_named_classes(value, where, depth)
        if WITHHELD in texts_in(value):
            raise RefusedSettingError(
                f"{where} was withheld from the checkpoint, as it may be a key or an address. "
                f"Please {_how_to_pass(where)}; config.yaml in the run's folder has it.",
                where,
            )
        if isinstance(value, list | tuple) and could_build_a_class(value, hint):
            return [self._value(item, hint, where, depth + 1) for item in value]
        if self.everything or not could_build_a_class(value, hint):
            return value
        return self.instance(value if isinstance(value, str) else repr(value), where, depth)

    def _check_no_place(self, name: str, value: Any, where: str) -> None:
        if not self.everything and _MAY_BE_A_PLACE.search(name) and any(texts_in(value)):
            raise RefusedSettingError(
                f"The checkpoint would set {where} to {value!r}, which may be a place to write. "
                f"Pass that setting yourself {_OR_TRUST}.",
                where,
            )


def _arguments_that_we_know(owner: Any) -> set[str]:
    """Those that `owner` has as one of our classes or Lightning's, or by inheriting from one."""
    for base in getattr(owner, "__mro__", ()):
        if base.__module__.startswith(("plants_lightning.", "lightning.")):
            return set(argument_types(base))
    return set()


def _how_to_pass(setting: str) -> str:
    if setting.startswith("trainer.callbacks."):  # that flag alone would go to the last in the list
        return "pass that callback again, with --trainer.callbacks+= and its arguments"
    return "pass it again"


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
        if issubclass(owner, LightningDataModule):
            if "download" in settings:
                settings["download"] = False
            if settings.pop("cache_dir", None) is not None:
                trust.leave_out("cache_dir")
    else:
        settings = trust.arguments(owner, settings, owner.__name__) | {"_instantiator": parser}
        if class_path is not None and str(class_path).rpartition(".")[2] != owner.__name__:
            if not trusted and not harmless_class(class_path):
                raise _untrusted_class(class_path, owner.__name__)
            settings["_class_path"] = class_path
    # Lightning reads settings from older keys as well, and calls whatever their type is.
    unread = ["hparams", "module_arguments", owner.CHECKPOINT_HYPER_PARAMS_TYPE]
    # It also passes all of them as one argument, if the checkpoint names one.
    if checkpoint.get(owner.CHECKPOINT_HYPER_PARAMS_NAME) in ("download", *_FOLDERS):
        unread.append(owner.CHECKPOINT_HYPER_PARAMS_NAME)
    copy = {name: value for name, value in checkpoint.items() if name not in unread}
    torch.save(copy | {key: settings}, stream := io.BytesIO())
    stream.seek(0)
    return stream


def is_left_out(name: str, value: Any) -> bool:
    """Whether an argument names a place to write that no checkpoint chooses, however trusted."""
    if name == "filename" and isinstance(value, str):
        return not _FILE_NAME.fullmatch(value)
    return name in _FOLDERS and value is not None
