"""Run folders, and the data settings that a run records."""

from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any

CONFIG = "config.yaml"
_PATH_ARGUMENTS = ("root", "path", "test_path", "unlabelled_path", "labels_from", "cache_dir")
LABELS_FROM_FOLDERS = "folders"
"""The one value of `labels_from` that is no path."""
# Whatever these are, the same series are in the training split.
_BESIDE_THE_SPLIT = {
    "test_path",
    "unlabelled_path",
    "download",
    "batch_size",
    "num_workers",
    "cache",
    "cache_dir",
    "max_megabytes",
}


def claim_folder(root: str | Path, prefix: str) -> Path:
    """Create the first free `prefix`N below `root`; two processes never get the same one."""
    Path(root).mkdir(parents=True, exist_ok=True)
    for number in count():
        try:
            (folder := Path(root) / f"{prefix}{number}").mkdir()
        except FileExistsError:
            continue
        break
    return folder


def root_of_run(checkpoint_path: str | Path) -> Path | None:
    """The folder of runs that a checkpoint lies in, if it still lies in the run that saved it."""
    for folder in Path(checkpoint_path).resolve().parents[:2]:  # ModelCheckpoint adds a level
        if folder.name.startswith("version_") and (folder / CONFIG).is_file():
            return folder.parent
    return None


def with_absolute_paths(data: Mapping[str, Any]) -> dict[str, Any]:
    """A datamodule's config that means the same from any working folder."""
    arguments = dict(data.get("init_args", {}))
    for name in _PATH_ARGUMENTS:
        is_word = name == "labels_from" and arguments.get(name) == LABELS_FROM_FOLDERS
        if arguments.get(name) is not None and not is_word:
            arguments[name] = str(Path(arguments[name]).expanduser().resolve())
    return {**data, "init_args": arguments}


def data_differs(trained_on: Mapping[str, Any] | None, data: Mapping[str, Any]) -> bool:
    """Whether two datamodule configs may give different training parts."""
    if trained_on is None:
        return False
    old, new = trained_on.get("init_args", {}), with_absolute_paths(data)["init_args"]
    changed = {name for name in old | new if _plain(old.get(name)) != _plain(new.get(name))}
    return bool(changed - _BESIDE_THE_SPLIT)


def _plain(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value
