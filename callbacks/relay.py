"""Bringing a callback's results back from a spawned process."""

import os
import shutil
import tempfile
import uuid
import weakref
from copy import deepcopy
from pathlib import Path
from typing import Any

import torch
from lightning import Trainer

from plants_lightning.storage.files import atomic_path


class Relay:
    """Holds values, and takes over those of its copy in a worker once that has finished.

    `ddp_spawn` and `ddp_notebook` run callbacks on copies, and call no hook on the original
    afterwards. So the copy leaves its values in a private temporary folder, which the original
    looks in whenever it is read.
    """

    def __init__(self, **values: Any) -> None:
        self._values = values
        self._home = os.getpid()
        self._folder = Path(tempfile.gettempdir()) / f"plants-{uuid.uuid4().hex}"
        self._handovers = 0
        weakref.finalize(self, _remove, self._folder, self._home)

    @property
    def values(self) -> dict[str, Any]:
        """Tensors and plain values only."""
        while (path := self._next_file).exists():
            self._values = torch.load(path, weights_only=True)
            self._handovers += 1
        return self._values

    def send_home(self, trainer: Trainer) -> None:
        """In a spawned worker, leave the values for the original. Elsewhere, do nothing."""
        spawned = trainer.strategy.launcher is not None and os.getpid() != self._home
        if spawned and trainer.local_rank == 0:
            values = self.values
            self._folder.mkdir(mode=0o700, exist_ok=True)
            with atomic_path(self._next_file) as partial:
                torch.save(values, partial)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Relay":
        return Relay(**deepcopy(self.values, memo))  # with a folder of its own

    @property
    def _next_file(self) -> Path:
        return self._folder / f"{self._handovers}.pt"


class Relayed:
    """An attribute whose value lives in its owner's `_relay`."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        return self if instance is None else instance._relay.values[self._name]

    def __set__(self, instance: Any, value: Any) -> None:
        instance._relay.values[self._name] = value


def _remove(folder: Path, home: int) -> None:
    if os.getpid() == home:  # a forked worker inherits the finaliser
        shutil.rmtree(folder, ignore_errors=True)
