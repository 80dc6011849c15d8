"""Showing how far a long stage has come."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from tqdm.auto import tqdm

logger = logging.getLogger(__name__)
Item = TypeVar("Item")
_SECONDS_BEFORE_A_BAR = 3
_SECONDS_BETWEEN_LINES = 10


def tracked(items: Iterable[Item], total: int, title: str) -> Iterator[Item]:
    """The items, with a bar on a terminal and elsewhere a line in the log now and then.

    A quick stage shows nothing, and neither does any unless the package's log shows INFO.
    """
    if not logger.isEnabledFor(logging.INFO):
        yield from items
    elif sys.stderr.isatty():
        yield from tqdm(items, desc=title, total=total, delay=_SECONDS_BEFORE_A_BAR, leave=False)
    else:
        last_line = time.monotonic()
        for done, item in enumerate(items, start=1):
            if time.monotonic() - last_line >= _SECONDS_BETWEEN_LINES:
                logger.info("%s: %d%%", title, 100 * done // total)
                last_line = time.monotonic()
            yield item
