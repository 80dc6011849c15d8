"""Run folders, and the settings that a run hands on to later commands."""

from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any

_PATH_ARGUMENTS = ("root", "path", "test_path", "cache_dir")
# What the values mean carries over to a new file; how a file was saved does not.
_MEANING = ("time_column", "id_column", "missing_values", "timezone", "gaps", "duplicates")
LIMITS = ("max_steps", "max_epochs", "max_time")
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


def data_differs(trained_on: Mapping[str, Any] | None, data: Mapping[str, Any]) -> bool:
    """Whether two datamodule configs may give different training parts."""
    if trained_on is None:
        return False
    old, new = trained_on.get("init_args", {}), with_absolute_paths(data)["init_args"]
    changed = {name for name in old | new if _plain(old.get(name)) != _plain(new.get(name))}
    return bool(changed - {"test_path", "download", "batch_size", "num_workers", "cache_dir"})


def _plain(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value


def inherited_settings(
    checkpoint: Mapping[str, Any], resuming: bool, new_data: str | None, new_limit: bool = False
) -> dict[str, Any]:
    """What a command takes from its checkpoint unless told otherwise, by dotted name.

    Args:
        checkpoint: As read from disk.
        resuming: Whether training goes on, which also needs the trainer's settings.
        new_data: The class named by --data, which then keeps few of the old data's settings.
        new_limit: Whether the user says how long to train, which replaces every old limit.
    """
    config = checkpoint["plants"].get("config") or {}
    model = config.get("model", {}) | checkpoint["hyper_parameters"]
    settings = {f"model.{name}": value for name, value in model.items() if not name.startswith("_")}
    if data := config.get("data"):
        arguments = dict(data.get("init_args", {}))
        if "download" in arguments:
            arguments["download"] = False
        if new_data is not None:
            arguments = {name: arguments[name] for name in _MEANING if arguments.get(name)}
        if new_data is None or new_data.split(".")[-1] == data["class_path"].split(".")[-1]:
            settings["data"] = {"class_path": data["class_path"], "init_args": arguments}
    carried = ["seed_everything", "probe"] + ["auto_probe"] * resuming
    settings |= {name: config[name] for name in carried if config.get(name) is not None}
    if not resuming:
        listed = config.get("trainer", {}).get("callbacks") or []
        for callback in listed if isinstance(listed, list) else [listed]:
            if callback["class_path"].startswith("plants_lightning.") and callback[
                "class_path"
            ].endswith("Probe"):
                settings["probe"] = callback
    else:
        trainer = config.get("trainer", {})
        dropped = _HARDWARE + LIMITS * new_limit
        settings |= {f"trainer.{k}": v for k, v in trainer.items() if k not in dropped}
    return settings
