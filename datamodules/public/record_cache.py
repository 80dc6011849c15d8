"""Many WFDB records of one shape, in the memory-mapped cache that large folders also use."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

from plants_lightning.data.lazy_series import MappedArrays
from plants_lightning.errors import InputError
from plants_lightning.progress import tracked
from plants_lightning.storage.files import digest, file_state

from ..readers.folders.stored_source import append_arrays, describe, load_or_store
from ..readers.formats.records import Record, read_record
from ..readers.notes import Notes
from ..readers.source import Source


class MappedRecords(MappedArrays):
    """Records of one length, which can be batched as an array is."""

    @property
    def shape(self) -> tuple[int, ...]:
        """(records, time, channels)"""
        return (len(self), int(self.lengths.max(initial=0)), *self.step_shape)


def cached_records(folder: Path, names: Sequence[str], rate: int, cache_dir: Path) -> Source:
    """The records, mapped from a cache that is written unless a whole and current one exists.

    Args:
        folder: The dataset's.
        names: The records' paths in it, without a suffix. The first sets the shape and units.
        rate: The samples a second that every record must have.
        cache_dir: Where the cache goes.

    Raises:
        InputError: If a record is unlike the first, or the cache cannot be written.
    """

    def write(file: BinaryIO) -> dict[str, Any]:
        first, places = read_record(folder / names[0]), []
        for name in tracked(names, len(names), "Caching records"):
            record = read_record(folder / name)
            if _form(record, record.rate) != _form(first, rate):
                raise InputError(
                    f"The record {folder / name} has {_form(record, record.rate)}; expected "
                    f"{_form(first, rate)}, like {names[0]}. Get them again."
                )
            places += append_arrays(file, [record.values])
        source = Source([], first.channels, True, units=first.units)
        return describe(source, places, [], Notes(logs=False), file)

    files = [f"{name}{suffix}" for name in names for suffix in (".hea", ".dat")]
    state = digest(file_state(folder / file, file) for file in files)
    home = cache_dir / f"{digest([str(folder.resolve())])}-{rate}hz"
    source, _ = load_or_store(home / state / "records", write)
    return replace(source, series=MappedRecords(**vars(source.series)))


def _form(record: Record, rate: float) -> str:
    channels, units = ", ".join(record.channels).upper(), ", ".join(record.units)
    return f"{len(record.values)} samples at {rate:g} Hz of {channels}, in {units}"
