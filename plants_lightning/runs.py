"""Run folders, and the settings that a run hands on to later commands."""

from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any

_PATH_ARGUMENTS = ("root", "path", "test_path", "cache_dir")
_KEY_COLUMNS = ("time_column", "id_column")
_HARDWARE = ("accelerator", "devices", "num_nodes", "strategy", "precision", "plugins")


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


def with_absolute_paths(data: Mapping[str, Any]) -> dict[str, Any]:
    """A datamodule's config that means the same from any working folder."""
    arguments = dict(data.get("init_args", {}))
    for name in _PATH_ARGUMENTS:
        if arguments.get(name) is not None:
            arguments[name] = str(Path(arguments[name]).expanduser().resolve())
    return {**data, "init_args": arguments}


def inherited_settings(
    checkpoint: Mapping[str, Any], resuming: bool, new_data: str | None
) -> dict[str, Any]:
    """What a command takes from its checkpoint unless told otherwise, by dotted name.

    Args:
        checkpoint: As read from disk.
        resuming: Whether training goes on, which also needs the trainer's settings.
        new_data: The class named by --data. The old data's settings then do not carry over,
            as another file may be saved another way; only the names of key columns do.
    """
    config = checkpoint["plants"].get("config") or {}
    model = config.get("model", {}) | checkpoint["hyper_parameters"]
    settings = {f"model.{name}": value for name, value in model.items() if not name.startswith("_")}
    if data := config.get("data"):
        arguments = dict(data.get("init_args", {}))
        if "download" in arguments:
            arguments["download"] = False
        if new_data is not None:
            arguments = {name: arguments[name] for name in _KEY_COLUMNS if arguments.get(name)}
        if new_data is None or new_data.split(".")[-1] == data["class_path"].split(".")[-1]:
            settings["data"] = {"class_path": data["class_path"], "init_args": arguments}
    carried = ["seed_everything", "probe"] + ["auto_probe"] * resuming
    settings |= {name: config[name] for name in carried if config.get(name) is not None}
    if resuming:
        trainer = config.get("trainer", {})
        settings |= {f"trainer.{k}": v for k, v in trainer.items() if k not in _HARDWARE}
    return settings
