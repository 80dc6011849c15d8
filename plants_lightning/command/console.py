"""What the command line prints, and what it keeps quiet."""

import logging
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException

from plants_lightning.callbacks.relay import Relay, Relayed
from plants_lightning.datamodules.readers import notes
from plants_lightning.errors import InputError
from plants_lightning.lightning_internals import is_rank_zero
from plants_lightning.progress import AboveTheBars

logger = logging.getLogger("plants_lightning")
_NOISE = (
    ".*does not have many workers",
    ".*smaller than the logging interval",
    ".*LeafSpec",
    ".*args parameter is intended to run from within Python",
    ".*Be aware that when using `ckpt_path`",
    ".*Using `DistributedSampler` with the dataloaders",
    ".*exists and is not empty",
    ".*but have no logger configured",
)
_YELLOW, _PLAIN = "\033[1;33m", "\033[0m"
_FAILED_ALLOCATION = r"(?i)can(no|')t allocate memory|out of memory|not enough memory|bad_alloc"
_OUT_OF_MEMORY = (
    "There is not enough memory. Give less data (fewer files, or --data.channels); in training, "
    "lower --data.batch_size or --data.crop_length."
)


class Console(AboveTheBars):
    """Prints each warning and each remark on the data once, and sets the warnings apart.

    Attributes:
        warnings: Those printed so far, also by the workers of a `ConsoleInWorkers`.
    """

    warnings, _remarks = Relayed(), Relayed()

    def __init__(self, relay: Relay | None = None) -> None:
        super().__init__()
        self._relay = relay or Relay(warnings=[], _remarks=[])

    def filter(self, record: logging.LogRecord) -> bool:
        message, is_warning = record.getMessage(), record.levelno >= logging.WARNING
        # A spawned worker learns its rank only after its console is made.
        is_wanted = is_rank_zero() or record.levelno >= logging.ERROR
        if not is_wanted or message in self._remarks or message in self.warnings:
            return False
        if is_warning:
            self.warnings.append(message)
        elif record.name == notes.logger.name:
            self._remarks.append(message)
        return True

    def format(self, record: logging.LogRecord) -> str:
        message = super().format(record)
        return _as_warning(message, self.stream) if record.levelno >= logging.WARNING else message

    def finish(self, written: Iterable[object], next_command: str) -> None:
        """End a command: with its warnings again, what it wrote, and what usually comes next."""
        repeated = [_as_warning(message, sys.stdout) for message in self.warnings]
        report(*repeated)
        report(*(f"Wrote {each}" for each in written), next_command and f"Next: {next_command}")


class ConsoleInWorkers(Callback):
    """Makes the workers of ddp_spawn print as this process does, and return their warnings."""

    def __init__(self) -> None:
        self._home, self._logs_warnings = os.getpid(), warnings.showwarning is log_warning
        self._relays = [each._relay for each in logger.handlers if isinstance(each, Console)]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)  # a worker unpickles its Trainer before it prints anything
        if self._relays and os.getpid() != self._home:
            configure_output(*self._relays)
            if self._logs_warnings:
                warnings.showwarning = log_warning

    def teardown(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        for relay in self._relays:
            relay.send_home(trainer)


def _as_warning(message: str, stream: TextIO) -> str:
    in_colour = stream.isatty() and not os.environ.get("NO_COLOR")
    return f"{_YELLOW}warning:{_PLAIN} {message}" if in_colour else f"warning: {message}"


def configure_output(relay: Relay | None = None) -> Console:
    """Print our messages from rank 0, and of Lightning's only the warnings that matter."""
    for message in _NOISE:
        warnings.filterwarnings("ignore", message)
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    logger.handlers = [console := Console(relay)]
    logger.setLevel(logging.INFO if is_rank_zero() else logging.ERROR)
    return console


def log_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """For `warnings.showwarning`, so that those of Python and Lightning are printed like ours."""
    logger.warning("%s", message)


@contextmanager
def hiding_notes(hidden: bool = True, up_to: int = logging.INFO) -> Iterator[None]:
    """Within it, if `hidden`, the readers' remarks up to this level are not printed."""
    earlier = notes.logger.level
    if hidden:
        notes.logger.setLevel(max(up_to + 1, notes.logger.getEffectiveLevel()))
    try:
        yield
    finally:
        notes.logger.setLevel(earlier)


def report(*lines: str) -> None:
    """Print those that are not empty as a paragraph, once for all ranks."""
    if is_rank_zero() and any(lines):
        print("", *filter(None, lines), sep="\n", flush=True)


@contextmanager
def exiting_on_mistakes() -> Iterator[None]:
    """End with a message and a non-zero status, not a traceback, where the user can act."""
    try:
        yield
    except (SystemExit, KeyboardInterrupt) as stop:
        # A Trainer turns Ctrl-C into a silent exit. Between Trainers it comes as it is.
        interrupted = KeyboardInterrupt in (type(stop), type(stop.__context__))
        if not (interrupted or isinstance(stop, SIGTERMException)):
            raise
        print("Stopped. Resume a fit with: plants fit --ckpt_path <its last.ckpt>", file=sys.stderr)
        raise SystemExit(130 if interrupted else 143) from None
    except (MemoryError, ValueError, OSError, RuntimeError, MisconfigurationException) as error:
        if is_out_of_memory(error):
            raise SystemExit(f"error: {_OUT_OF_MEMORY}") from None
        if (cause := users_mistake(error)) is None:
            raise
        raise SystemExit(f"error: {cause}") from None


def is_out_of_memory(error: BaseException | None) -> bool:
    """Whether `error` or one of its causes is a failed allocation, on any device."""
    while error is not None:
        # torch and pandas raise plain errors for this on the CPU.
        told = not isinstance(error, InputError) and re.search(_FAILED_ALLOCATION, str(error))
        if isinstance(error, MemoryError) or told:
            return True
        error = error.__cause__
    return False


def users_mistake(error: BaseException | None) -> BaseException | None:
    """The cause of `error` that is the user's to fix, or None if it is a fault of ours.

    The parser wraps errors from constructors, so this looks through the chain of causes.
    """
    while error is not None:
        known = isinstance(error, InputError | OSError | MisconfigurationException)
        # Lightning raises a plain RuntimeError for a monitor that is never logged.
        if known or str(error).startswith("Early stopping conditioned"):
            break
        error = error.__cause__
    return error
