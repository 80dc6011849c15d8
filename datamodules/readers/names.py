"""Matching names that differ only in how they were typed."""

import re
import unicodedata
from collections.abc import Sequence

from plants_lightning.errors import InputError, listed


def name_key(name: str) -> str:
    """A name without its letter case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def is_named(name: str, *patterns: re.Pattern[str]) -> bool:
    """Whether one of the patterns matches the whole `name_key` of `name`."""
    key = name_key(name)
    return any(pattern.fullmatch(key) for pattern in patterns)


class NameIndex:
    """Finds a name by its exact spelling, else in any case or spacing."""

    def __init__(self, names: Sequence[str]) -> None:
        self._alike: dict[str, list[str]] = {}
        for name in names:
            self._alike.setdefault(name_key(name), []).append(name)

    def find(self, name: str) -> str | None:
        """The name as it is indexed, or None. Raises InputError if it could mean several."""
        alike = self._alike.get(name_key(name), [])
        if name in alike:
            return name
        if len(alike) > 1:
            raise InputError(f"{name!r} could mean any of {listed(alike)}. Spell it exactly.")
        return alike[0] if alike else None


def natural_order(name: str) -> list[tuple[int, str]]:
    """A sort key that puts run2 before run10."""
    key = []
    for index, part in enumerate(re.split(r"([0-9]+)", name)):
        is_number = index % 2 == 1  # the split alternates text and digits
        key.append((int(part) if is_number else 0, part))
    return key
