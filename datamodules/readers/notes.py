"""Telling the user how their data was understood."""

import logging
from collections.abc import Iterable

logger = logging.getLogger(__name__)


class Notes:
    """Logs each remark once, and keeps them all for `plants inspect`."""

    def __init__(self) -> None:
        self._levels: dict[str, int] = {}

    def info(self, remark: str) -> None:
        """Remark on something that was detected."""
        self._add(remark, logging.INFO)

    def warn(self, remark: str) -> None:
        """Remark on something that was changed, skipped or is in doubt."""
        self._add(remark, logging.WARNING)

    def lines(self) -> list[str]:
        """Every remark so far, in the order first made."""
        return list(self._levels)

    def _add(self, remark: str, level: int) -> None:
        if remark not in self._levels:
            self._levels[remark] = level
            logger.log(level, "%s", remark)


def listed(names: Iterable[object], most: int = 12) -> str:
    """Quoted names for a message, cut short if they are many."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
