"""Telling the user how their data was understood."""

import json
import logging
import re
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from plants_lightning.errors import listed  # noqa: F401  (released under this module's name)

logger = logging.getLogger(__name__)
_NAME_OR_NUMBER = re.compile(r"'[^']*'|\S*[\d/\\]\S*")
_MOST_OF_A_KIND = 3


class Notes:
    """Keeps each remark for `plants inspect`, and logs it once unless `logs` is off."""

    def __init__(self, logs: bool = True) -> None:
        self._logs = logs
        self._levels: dict[str, int] = {}
        self._renamed: list[tuple[str, str]] = []

    def info(self, remark: str) -> None:
        """Remark on something that was detected."""
        self._add(remark, logging.INFO)

    def warn(self, remark: str) -> None:
        """Remark on something that was changed, skipped or is in doubt."""
        self._add(remark, logging.WARNING)

    def add_all(self, other: "Notes") -> None:
        """Make every remark of `other`."""
        for remark, level in other._levels.items():
            self._add(remark, level)

    def without_repeats(self, where: str = "on other files") -> "Notes":
        """A quiet copy with only the first few of the remarks that differ in names and numbers."""
        copy, counts = Notes(logs=False), Counter[str]()
        for remark, level in self._levels.items():
            kind = _NAME_OR_NUMBER.sub("", remark)
            counts[kind] += 1
            if counts[kind] <= _MOST_OF_A_KIND:
                copy._add(remark, level)
        if left_out := len(self.warnings()) - len(copy.warnings()):
            copy.warn(f"Left out: {left_out:,} more warnings like these, {where}.")
        return copy

    def lines(self) -> list[str]:
        """Every remark so far, in the order first made."""
        return list(self._levels)

    def warnings(self) -> list[str]:
        """Those of the remarks that are warnings."""
        return [remark for remark, level in self._levels.items() if level == logging.WARNING]

    @contextmanager
    def renaming(self, old: str, new: str) -> Iterator[None]:
        """Within the context, remarks say `new` where they would say `old`."""
        self._renamed.append((old, new))
        try:
            yield
        finally:
            self._renamed.pop()

    def _add(self, remark: str, level: int) -> None:
        for old, new in self._renamed:
            remark = remark.replace(old, new)
        if remark not in self._levels:
            self._levels[remark] = level
            if self._logs:
                logger.log(level, "%s", remark)


def as_list_flag(items: Iterable[object]) -> str:
    """A list as it must be typed after a flag, whatever characters its names hold."""
    return shlex.quote(json.dumps(list(items), ensure_ascii=False))
