"""Showing how far a long stage has come: a bar on a terminal, and elsewhere a few log lines."""

import logging
import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any, TypeVar

from tqdm.auto import tqdm

logger = logging.getLogger(__name__)
Item = TypeVar("Item")
_SECONDS_BEFORE_A_BAR = 2
_SECONDS_BETWEEN_LINES = 30
_MOST_LINES = 10


class Progress:
    """Counts the work of one stage. A quick stage shows nothing, unless its bar is `lasting`.

    Args:
        title: What the stage does.
        total: Its amount of work, if that is known.
        done: How much of it an earlier run did.
        lasting: Whether the bar appears at once and stays on the screen.
        style: Further arguments for `tqdm`.
    """

    def __init__(
        self, title: str, total: int | None, done: int = 0, lasting: bool = False, **style: Any
    ) -> None:
        self.title, self.total, self.done = title, total, done
        self._style = {"leave": lasting, "mininterval": 0.5, **style}
        self._draws = _has_screen()
        self._started = self._last_line = time.monotonic()
        self._done_at_last_line = done
        self._bar = self._new_bar() if lasting and self._draws else None

    def advance(self, amount: int = 1) -> None:
        """Count more work as done."""
        self.done += amount
        if self._bar is not None:
            self._bar.update(amount)
        elif not self._draws:
            self._log_now_and_then()
        elif time.monotonic() - self._started >= _SECONDS_BEFORE_A_BAR:
            # tqdm's own delay would leave a stray bar behind whenever a message came first.
            self._bar = self._new_bar()

    def annotate(self, values: dict[str, float]) -> None:
        """Show these numbers at the end of the bar."""
        if self._bar is not None:
            self._bar.set_postfix(values, refresh=False)

    def close(self) -> None:
        """End the bar, so that what follows starts on a line of its own."""
        if self._bar is not None:
            self._bar.close()

    def _new_bar(self) -> Any:
        return tqdm(desc=self.title, total=self.total, initial=self.done, **self._style)

    def _log_now_and_then(self) -> None:
        if not self.total or self.done - self._done_at_last_line < self.total / _MOST_LINES:
            return
        if time.monotonic() - self._last_line >= _SECONDS_BETWEEN_LINES:
            logger.info("%s: %d%%", self.title, 100 * self.done // self.total)
            self._last_line, self._done_at_last_line = time.monotonic(), self.done


def tracked(items: Iterable[Item], total: int, title: str) -> Iterator[Item]:
    """The items, counted by a `Progress`."""
    with closing(Progress(title, total)) as progress:
        for item in items:
            yield item
            progress.advance()


@contextmanager
def ongoing(title: str) -> Iterator[None]:
    """On a terminal, show a running clock for a stage whose work cannot be counted."""
    if not _has_screen():
        yield
        return
    started, ended = time.monotonic(), threading.Event()

    def show_clock() -> None:
        if ended.wait(_SECONDS_BEFORE_A_BAR):
            return
        with tqdm(desc=title, bar_format="{desc}", leave=False) as line:
            while not ended.is_set():
                elapsed = tqdm.format_interval(time.monotonic() - started)
                line.set_description_str(f"{title}: {elapsed}")
                ended.wait(1)

    clock = threading.Thread(target=show_clock, daemon=True)
    clock.start()
    try:
        yield
    finally:
        ended.set()
        clock.join()


class AboveTheBars(logging.StreamHandler):
    """Prints messages without breaking into a bar that is on the screen."""

    def emit(self, record: logging.LogRecord) -> None:
        with tqdm.external_write_mode(self.stream):
            super().emit(record)


def _has_screen() -> bool:
    """Whether someone watches this process. The package's log level ERROR turns the bars off."""
    is_watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    is_first_rank = os.environ.get("LOCAL_RANK", "0") == "0"
    return is_watched and is_first_rank and logger.isEnabledFor(logging.WARNING)
