"""Many WFDB records of one shape as a single memory-mapped array."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from plants_lightning.data.lazy_series import MappedFile
from plants_lightning.errors import InputError
from plants_lightning.progress import tracked
from plants_lightning.storage.files import atomic_path, digest, file_state

from ..readers.formats.records import Record, read_record

_DTYPE = np.dtype("<f4")


class RecordCache:
    """A file of raw float32 (records, time, channels), named after the state of its source.

    Args:
        source: The dataset's folder.
        names: The records' paths in it, without a suffix. The first sets the shape and units.
        rate: The samples a second that every record must have.
        cache_dir: Where the file goes.
    """

    def __init__(self, source: Path, names: Sequence[str], rate: int, cache_dir: Path) -> None:
        self.source, self.names, self.rate = source, names, rate
        first = read_record(source / names[0])
        self.channels, self.units = first.channels, first.units
        self.shape = (len(names), *first.values.shape)
        folder = cache_dir / f"{digest([str(source.resolve())])}-{rate}hz"
        files = [f"{name}{suffix}" for name in names for suffix in (".hea", ".dat")]
        self.path = folder / f"{digest(file_state(source / file, file) for file in files)}.f32"

    def build(self) -> None:
        """Write the cache, unless a whole and current one exists.

        Raises:
            InputError: If a record is unlike the first, or the file cannot be written.
        """
        if self._is_whole():
            return
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(self.path.with_name("lock")):
                if not self._is_whole():
                    self._write()
        except OSError as error:
            raise InputError(
                f"The cache in {self.path.parent} cannot be written ({error}). Set cache_dir to a "
                f"writable folder with {self._bytes / 1e9:.1f} GB free."
            ) from error

    @property
    def _bytes(self) -> int:
        return int(np.prod(self.shape)) * _DTYPE.itemsize

    def _is_whole(self) -> bool:
        return self.path.is_file() and self.path.stat().st_size == self._bytes

    def _write(self) -> None:
        # Caches of an older source, and what killed writers left, take gigabytes.
        for stale in [path for path in self.path.parent.iterdir() if path.suffix == ".f32"]:
            stale.unlink()
        with atomic_path(self.path) as partial, partial.open("wb") as file:
            for name in tracked(self.names, len(self.names), "Caching records"):
                record = read_record(self.source / name)
                self._check(name, record)
                file.write(record.values.astype(_DTYPE).tobytes())

    def _check(self, name: str, record: Record) -> None:
        found = (len(record.values), record.rate, [c.casefold() for c in record.channels])
        if found != (self.shape[1], self.rate, [c.casefold() for c in self.channels]):
            raise InputError(
                f"The record {self.source / name} has {found[0]} samples at {record.rate:g} Hz of "
                f"{', '.join(record.channels)}; expected {self.shape[1]} at {self.rate} Hz of "
                f"{', '.join(self.channels)}, like {self.names[0]}. Get them again."
            )
        if record.units != self.units:
            raise InputError(
                f"The record {self.source / name} is in {', '.join(record.units)}; expected "
                f"{', '.join(self.units)}, like {self.names[0]}. Get them again."
            )


class MappedSeries(Sequence[np.ndarray]):
    """Chosen rows of a cache, as read-only views. A pickle holds the path, never the values."""

    def __init__(self, path: Path, record_shape: tuple[int, ...], rows: np.ndarray) -> None:
        self.path, self.rows = path, rows
        self.shape = (len(rows), *record_shape)
        self._file = MappedFile(path)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> Any:
        rows = self.rows[index]
        if np.ndim(rows):
            return MappedSeries(self.path, self.shape[1:], rows)
        offset = int(rows) * self.shape[1] * self.shape[2] * _DTYPE.itemsize
        return self._file.array(offset, _DTYPE, self.shape[1:])
