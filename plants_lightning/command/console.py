"""What the command line prints, and what it keeps quiet."""

import logging
import warnings

from lightning.pytorch.utilities import rank_zero_only
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from plants_lightning.errors import InputError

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


def is_rank_zero() -> bool:
    """Known from the launcher's environment, before any Trainer exists."""
    return getattr(rank_zero_only, "rank", 0) == 0


def configure_output() -> None:
    for message in _NOISE:
        warnings.filterwarnings("ignore", message)
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    logger.handlers = [logging.StreamHandler()]
    logger.setLevel(logging.INFO if is_rank_zero() else logging.ERROR)


def users_mistake(error: BaseException | None) -> BaseException | None:
    """The parser wraps errors from constructors, so look through the chain of causes."""
    while error is not None:
        known = isinstance(error, InputError | OSError | MisconfigurationException)
        # Lightning raises a plain RuntimeError for a monitor that is never logged.
        if known or str(error).startswith("Early stopping conditioned"):
            break
        error = error.__cause__
    return error
