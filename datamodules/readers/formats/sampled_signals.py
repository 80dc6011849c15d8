"""What WFDB and EDF files share: signals that each have their own rate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plants_lightning.errors import InputError, listed

from ..names import name_key
from ..notes import Notes
from ..request import Request


class Signal(NamedTuple):
    """One signal. All those of a recording span the same time, whatever their rates."""

    name: str
    values: np.ndarray
    rate: float


def held_at(signals: Sequence[Signal], length: int) -> np.ndarray:
    """float32 (length, signals). A slower signal holds each value until its next one."""
    values = np.empty((length, len(signals)), np.float32)
    for column, signal in enumerate(signals):
        if len(signal.values) == length:
            values[:, column] = signal.values
        else:
            values[:, column] = signal.values[np.arange(length) * len(signal.values) // length]
    return values


def on_one_grid(
    signals: Sequence[Signal], request: Request, origin: object, notes: Notes
) -> tuple[np.ndarray, float]:
    """(time, signals) at the rate of the fastest signal that the request uses, and that rate.

    Raises:
        InputError: If the slow signals would grow beyond the request's limit of size.
    """
    used = _used(signals, request) or signals
    fastest = max(used, key=lambda signal: signal.rate)
    notes.info(f"Times are in seconds, at {fastest.rate:g} samples a second.")
    if slower := [signal.name for signal in used if signal.rate < fastest.rate]:
        megabytes = 2 * len(fastest.values) * len(signals) / 1e6  # as 16-bit samples on disk
        if megabytes > request.max_megabytes:
            raise InputError(
                f"{origin} holds {megabytes:,.1f} MB once all signals have the rate of "
                f"{fastest.name!r}; the limit is {request.max_megabytes:,g} MB. Choose slower "
                "signals with --data.channels, or raise --data.max_megabytes."
            )
        notes.warn(
            f"The signals {listed(slower)} are slower than {fastest.rate:g} samples a second, so "
            "each of their values is held until the next. --data.channels chooses signals."
        )
    return held_at(signals, len(fastest.values)), fastest.rate


def _used(signals: Sequence[Signal], request: Request) -> list[Signal]:
    """Only these decide the rate. The others are dropped after reading."""
    expected, columns = request.expected, request.columns
    chosen = set(map(name_key, expected.channels if expected and expected.named else ()))
    chosen = chosen or set(map(name_key, columns.channels))
    if chosen:
        return [signal for signal in signals if name_key(signal.name) in chosen]
    ignored = set(map(name_key, columns.ignore))
    return [signal for signal in signals if name_key(signal.name) not in ignored]
