"""Finding a dataset on disk."""

import os
from collections.abc import Callable
from pathlib import Path

from plants_lightning.errors import InputError
from plants_lightning.storage.files import cache_folder


def data_root(root: str | Path | None, default_name: str) -> Path:
    """`root`, or if it is unset the dataset's place in the cache. A URL raises `InputError`."""
    if isinstance(root, str) and "://" in root:
        raise InputError(
            f"root must be a folder on disk; got the address {root}. To download from a mirror, "
            "set the address in a subclass of the datamodule."
        )
    return cache_folder() / "datasets" / default_name if root is None else Path(root).expanduser()


def find_folder(root: Path, holds_dataset: Callable[[Path], bool]) -> Path | None:
    """`root` if it holds the dataset, else the one folder in it that does, else None.

    Raises:
        InputError: If several folders in it do.
    """
    if not root.is_dir():
        return None
    if holds_dataset(root):
        return root
    # Unfinished downloads are hidden folders.
    found = [
        folder
        for folder in sorted(root.glob("[!.]*"))
        if _is_readable_folder(folder) and holds_dataset(folder)
    ]
    if len(found) > 1:
        names = ", ".join(folder.name for folder in found)
        raise InputError(f"{root} holds several copies of the dataset: {names}. Set root to one.")
    return found[0] if found else None


def _is_readable_folder(path: Path) -> bool:
    return path.is_dir() and os.access(path, os.R_OK | os.X_OK)
