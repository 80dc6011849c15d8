"""Telling from a constructor's type hints whether the parser could build a class from a value."""

import inspect
import re
import typing
from collections import abc
from contextlib import suppress
from datetime import timedelta
from enum import Enum
from functools import lru_cache
from pathlib import Path
from types import NoneType, SimpleNamespace, UnionType
from typing import Any

_PLAIN_TYPES = (NoneType, bool, int, float, str, Path, timedelta)
_CONTAINERS = (typing.Union, UnionType, list, tuple, dict, abc.Sequence, abc.Mapping)
_WORDS = re.compile(r"[\w ]*")


def argument_types(owner: Any) -> dict[str, Any]:
    """Of the constructor, and of those that it passes its other arguments on to."""
    hints: dict[str, Any] = {}
    for base in reversed(getattr(owner, "__mro__", ())):
        hints |= _hints(base.__init__)
    return hints


@lru_cache
def _hints(function: Any) -> dict[str, Any]:
    """One at a time: a name that exists for type checkers only must not hide the other hints."""
    written = getattr(function, "__annotations__", {})
    names = getattr(inspect.unwrap(function), "__globals__", {})
    hints = dict(written)
    for name, hint in written.items():
        with suppress(NameError, TypeError):
            hints |= typing.get_type_hints(SimpleNamespace(__annotations__={name: hint}), names)
    return hints


def could_build_a_class(value: Any, hint: Any) -> bool:
    """Whether the parser might make an object of `value`, which has no `class_path` in it."""
    if _is_made_of(hint, _PLAIN_TYPES):
        return False
    texts = texts_in(value)
    if _is_made_of(hint, (*_PLAIN_TYPES, Any, *_CONTAINERS)):
        # Text may be YAML for a class, or name a file of it. Mere words can do neither, unless
        # they stand where a whole container is expected.
        names_a_file = isinstance(value, str) and hint is not Any
        return names_a_file or not all(map(_WORDS.fullmatch, texts))
    # Where a class is expected, even an empty mapping builds that class.
    return bool(texts) or isinstance(value, abc.Mapping)


def items_in(value: Any) -> list[Any]:
    """The keys and values of a mapping, or the items of a collection; of anything else, none."""
    if isinstance(value, abc.Mapping):
        return [*value.keys(), *value.values()]
    return list(value) if isinstance(value, list | tuple | set) else []


def texts_in(value: Any) -> list[str]:
    """Every string in `value`, at any depth."""
    if isinstance(value, str):
        return [value]
    return [text for item in items_in(value) for text in texts_in(item)]


def _is_made_of(hint: Any, leaves: tuple[Any, ...]) -> bool:
    origin = typing.get_origin(hint)
    if origin in _CONTAINERS:
        parts = [part for part in typing.get_args(hint) if part is not Ellipsis]
        return all(_is_made_of(part, leaves) for part in parts or [Any])
    is_choice = origin is typing.Literal or (isinstance(hint, type) and issubclass(hint, Enum))
    return is_choice or hint in leaves
