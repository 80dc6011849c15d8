"""Checkpoints: versioned, loaded weights-only and written atomically."""

import pickle
from collections.abc import Mapping
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import torch
from lightning.pytorch.plugins.io import TorchCheckpointIO

from plants_lightning.errors import InputError, missing_checkpoint

from .files import atomic_path
from .migrations import FORMAT_VERSION, KEY, migrate

BASE_CHECKPOINT = Path(__file__).parents[1] / "base.ckpt"
UNFINISHED = "unfinished"
"""Under `KEY`, marks a run's last checkpoint while more training is to come."""
_UNREADABLE = (pickle.UnpicklingError, RuntimeError, EOFError, OSError, LookupError, ValueError)


def check_format(checkpoint: Any, name: object = "The checkpoint") -> None:
    """Refuse what is not one of our checkpoints, and bring an older one up to date in place."""
    section = checkpoint.get(KEY) if isinstance(checkpoint, Mapping) else None
    if not isinstance(section, Mapping) or not isinstance(section.get("format_version"), int):
        raise InputError(f"{name} was not written by PLanTS. Give the last.ckpt of a run.")
    if section["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{name} has format version {section['format_version']}, and this release reads up "
            f"to {FORMAT_VERSION}. Upgrade plants-lightning."
        )
    parts = checkpoint.get("state_dict"), checkpoint.get("hyper_parameters")
    if not all(isinstance(part, Mapping) for part in (*parts, section.get("config") or {})):
        raise InputError(f"{name} is damaged: its weights or settings are missing.")
    try:
        migrate(checkpoint)
    except (AttributeError, LookupError, TypeError) as error:
        raise InputError(f"{name} is damaged: it does not follow its own format.") from error


def checkpoint_path(name: str | Path) -> Path:
    """That of the shipped model for "base", unless a file has this name."""
    path = Path(name).expanduser()
    return BASE_CHECKPOINT if name == "base" and not path.is_file() else path


def read_checkpoint(path: str | Path) -> dict[str, Any]:
    """One of our checkpoints from a local file, in the current format."""
    _require_file(path)
    checkpoint = load_weights_only(path)
    check_format(checkpoint, path)
    return checkpoint


def without_run(checkpoint: Mapping[str, Any]) -> dict[str, Any]:
    """The model alone, without its optimiser, its heads, and the settings of its command."""
    kept = ("pytorch-lightning_version", "state_dict", "hparams_name", "hyper_parameters")
    section = {**checkpoint[KEY], "config": None}
    return {name: checkpoint[name] for name in kept if name in checkpoint} | {KEY: section}


def load_weights_only(source: str | Path | IO[bytes]) -> Any:
    """What a file, an address or a stream holds, on the CPU and without unpickling."""
    if isinstance(source, str | Path):
        if "://" in str(source):
            return TorchCheckpointIO().load_checkpoint(source, weights_only=True)
        _require_file(source)
    try:
        return torch.load(source, map_location="cpu", weights_only=True)
    except _UNREADABLE as error:
        raise InputError(
            f"{source} cannot be read as a checkpoint: it is cut short, is another kind of file, "
            "or holds pickled objects, which are never loaded."
        ) from error


class AtomicCheckpointIO(TorchCheckpointIO):
    """Writes beside the target and renames.

    Lightning writes to the system's temporary folder and moves the file, which is a plain
    copy, open to a kill, when that folder is on another file system.
    """

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: str | Path, storage_options: Any = None
    ) -> None:
        if "://" in str(path):
            super().save_checkpoint(checkpoint, path, storage_options)
            return
        with atomic_path(path) as partial:
            write_tensors(checkpoint, partial)


def _require_file(path: str | Path) -> None:
    if not Path(path).is_file():
        raise missing_checkpoint(path)


def write_tensors(contents: Any, path: Path) -> None:
    """As `torch.save`, whose own writer reports a full disk as an obscure `RuntimeError`."""
    torch.save(contents, buffer := BytesIO())
    path.write_bytes(buffer.getbuffer())
