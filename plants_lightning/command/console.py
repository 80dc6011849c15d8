"""What the command line prints, and what it keeps quiet."""

import logging
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from lightning import Trainer
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException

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
_FAILED_ALLOCATION = r"(?i)can(no|')t allocate memory|out of memory|not enough memory|bad_alloc"
_OUT_OF_MEMORY = (
    "There is not enough memory. Give less data (fewer files, or --data.channels); in training, "
    "lower --data.batch_size or --data.crop_length."
)


def configure_output() -> None:
    """Print our messages from rank 0, and of Lightning's only the warnings that matter."""
    for message in _NOISE:
        warnings.filterwarnings("ignore", message)
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    logger.handlers = [AboveTheBars()]
    logger.setLevel(logging.INFO if is_rank_zero() else logging.ERROR)


def report(trainer: Trainer, *paragraphs: str) -> None:
    """Print those that are not empty, once for all ranks."""
    if trainer.is_global_zero:
        print("", *filter(None, paragraphs), sep="\n", flush=True)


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
