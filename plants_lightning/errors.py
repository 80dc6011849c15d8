"""Errors that are the user's to fix. The command line prints them without a traceback."""

from collections.abc import Collection, Iterable
from numbers import Integral
from os import PathLike


class InputError(ValueError):
    """Bad data or settings. The message names the cause and the remedy."""


class DatasetNotFoundError(InputError, FileNotFoundError):
    """A dataset is not on disk. The message says where to get it and where to put it.

    Args:
        name: The dataset. Without a `path`, this is the whole message.
        path: Where it was looked for.
        remedy: What the user can do about it.
    """

    def __init__(self, name: str, path: str | PathLike[str] = "", remedy: str = "") -> None:
        super().__init__(f"{name} was not found at {path}. {remedy}" if path else name)


def missing_checkpoint(path: str | PathLike[str]) -> InputError:
    """The error for a checkpoint's path that names no file."""
    return InputError(f"There is no checkpoint file at {path}. Give the last.ckpt of a run.")


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Raise an `InputError` that names the setting unless `value` is one of `choices`."""
    if value not in choices:
        listed = ", ".join(map(repr, choices))
        raise InputError(f"{name} must be one of {listed}; got {value!r}.")


def check_range(name: str, value: float, low: float, high: float = float("inf")) -> None:
    """Raise an `InputError` that names the setting unless `low <= value <= high`."""
    if not low <= value <= high:
        bounds = f"at least {low}" if high == float("inf") else f"between {low} and {high}"
        raise InputError(f"{name} must be {bounds}; got {value}.")


def check_count(name: str, value: int, low: int) -> None:
    """As `check_range`, for a whole number with no upper limit."""
    if not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number; got {value!r}.")
    check_range(name, value, low)


def check_coverage(coverage: float) -> None:
    """Raise an `InputError` unless intervals can be set for this share of the values."""
    check_range("coverage", coverage, 0.01, 0.99)


def listed(names: Iterable[object], most: int = 12) -> str:
    """Quoted names for a message, cut short if they are many."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
