"""A large folder, read once and a few files at a time into a memory-mapped cache."""

import json
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from filelock import FileLock

from plants_lightning import __version__
from plants_lightning.errors import InputError
from plants_lightning.progress import tracked
from plants_lightning.storage.files import cache_folder, digest, file_state
from plants_lightning.tasks import task_named

from ..missing_codes import warn_of_codes
from ..notes import Notes
from ..request import Caching, Request
from ..source import Source, match_channels
from ..time.step_matching import match_step
from .finding import visible_files
from .joining import join_batches
from .stored_source import ARRAYS, DESCRIPTION, Place, append_arrays, describe, load_source

_FORMAT = 3  # it must change whenever a reader gives other values
_LEAST_MEGABYTES = 100
_BATCH_MEGABYTES = 16
_MOST_SAMPLE_FILES = 64


class Part(NamedTuple):
    """A file of the folder, with the bytes that it has once read."""

    path: Path
    size: int


@dataclass(frozen=True)
class FolderCache:
    """The cache of one folder, as one request reads it.

    Attributes:
        folder: The user's.
        parts: Its data files, in order.
        read: Gives the series of some of those, by their places in `parts`.
        request: Its settings are part of the cache's name.
    """

    folder: Path
    parts: Sequence[Part]
    read: Callable[[Sequence[int], Request, Notes], Source]
    request: Request

    def source_if_wanted(self, notes: Notes) -> Source | None:
        """The mapped series; None if the folder is to be read into memory, or refused for its size.

        Raises:
            InputError: If it cannot be cached, although that was asked for or is needed.
        """
        caching, megabytes = self.request.caching, sum(part.size for part in self.parts) / 1e6
        fits_memory = megabytes <= self.request.max_megabytes
        is_suited = megabytes >= _LEAST_MEGABYTES and (fits_memory or not caching.limits_folders)
        if not (is_suited if caching.wanted is None else caching.wanted):
            return None
        try:
            source, remarks = self._load_or_build()
        except InputError as error:
            if caching.wanted or not fits_memory:
                raise
            notes.info(f"{self.folder} is read into memory, as it could not be cached: {error}")
            return None
        notes.add_all(remarks)
        return source

    def _load_or_build(self) -> tuple[Source, Notes]:
        root = Path(self.request.caching.folder or cache_folder() / "signals").expanduser()
        home = root.absolute() / digest([str(self.folder.resolve())])
        current = home / digest([str(_FORMAT), __version__, *self._file_states(home)])
        if found := self._find(current):
            return found
        try:
            home.mkdir(parents=True, exist_ok=True)
            with FileLock(home / "lock"):
                return self._find(current) or self._build(current)
        except OSError as error:
            raise InputError(
                f"The cache in {home} cannot be written ({error}). Set --data.cache_dir to a "
                "writable folder with room for the data."
            ) from error

    def _file_states(self, home: Path) -> Iterator[str]:
        """Of all files, since a record's signals and annotations are in other ones than its own."""
        folder = self.folder.resolve()
        for path in sorted(visible_files(folder)):
            if not path.is_relative_to(home.parent):
                yield file_state(path, str(path.relative_to(folder)))

    def _name(self, request: Request) -> str:
        """A digest of the user's settings, and one of all that the request holds."""
        request = replace(request, caching=Caching(), max_megabytes=0)
        task = request.task if request.task_record.keeps_digits else None  # others' are rounded
        settings = replace(
            request, task=task, expected=None, labels_optional=False, target_names=()
        )
        parts = [str(part.path.relative_to(self.folder)) for part in self.parts]
        return f"{digest([repr(settings), *parts])}-{digest([repr(request)])}"

    def _find(self, current: Path) -> tuple[Source, Notes] | None:
        name = self._name(self.request)
        if found := load_source(current / name):
            return found
        # What a model was trained on serves that model too.
        if self.request.task is None:
            candidates = [current / self._name(replace(self.request, expected=None))]
        else:
            candidates = sorted(current.glob(name.partition("-")[0] + "-*"))
        for folder in candidates:
            if (found := load_source(folder)) and self._suits_model(found[0]):
                return found
        return None

    def _suits_model(self, source: Source) -> bool:
        expected, labels, task = self.request.expected, source.labels, self.request.task
        found, same = source.channel_schema(), ("channels", "named", "units", "calendar")
        if expected is None or any(getattr(found, n) != getattr(expected, n) for n in same):
            return False
        if task is None:
            return True
        if task_named(task).labels is None:
            return labels is None
        wanted = (task, self.request.target_names)
        return labels is not None and (labels.task, labels.target_names) == wanted

    def _build(self, current: Path) -> tuple[Source, Notes]:
        # Caches of older files, and what killed writers left, take gigabytes.
        for stale in current.parent.iterdir():
            if stale.is_dir() and stale != current:
                shutil.rmtree(stale)
        partial, folder = current.with_name("partial"), current / self._name(self.request)
        partial.mkdir()
        try:
            self._write(partial, folder)
            shutil.rmtree(folder, ignore_errors=True)  # a damaged one
            current.mkdir(exist_ok=True)
            partial.rename(folder)
        finally:
            shutil.rmtree(partial, ignore_errors=True)
        found = load_source(folder)
        assert found is not None
        return found

    def _write(self, partial: Path, folder: Path) -> None:
        notes, batches = Notes(logs=False), _batches(self.parts)
        request = self._request_for_batches(notes) if len(batches) > 1 else self.request
        common, without_arrays = request.expected, []
        series: list[Place] = []
        times: list[Place] = []
        with (partial / ARRAYS).open("wb") as file:
            for batch in tracked(batches, len(batches), "Caching files"):
                source = self.read(batch, request, notes)
                warn_of_codes(source, request.dialect.missing_values, notes)
                common = common or source.channel_schema()
                source = match_channels(source, common, self.parts[batch[0]].path, notes)
                common = replace(common, units=source.units)  # a later file may state one first
                series += append_arrays(file, source.series)
                times += append_arrays(file, source.times or ())
                without_arrays.append(replace(source, series=[], times=None, rows=None))
            joined = join_batches(without_arrays, self.folder, notes)
            if len(times) < len(series):  # as in memory, times are kept only if all have some
                joined, times = replace(joined, cadences=()), []
            notes.info(f"The values of {self.folder} are mapped from a cache in {folder.parent}.")
            description = describe(joined, series, times, notes.without_repeats(), file)
            file.flush()
            os.fsync(file.fileno())
        (partial / DESCRIPTION).write_text(json.dumps(description))

    def _request_for_batches(self, notes: Notes) -> Request:
        """Files from all over the folder settle the channels and the task, as training data does.

        Neighbouring files are too alike for that: they may all be of one class.
        """
        if self.request.expected and self.request.task:
            return self.request
        largest = max(part.size for part in self.parts)
        count = min(max(2, int(_BATCH_MEGABYTES * 1e6 / largest)), _MOST_SAMPLE_FILES)
        drawn = np.random.default_rng(0).permutation(len(self.parts))[: count - 2]
        places = sorted({0, len(self.parts) - 1, *drawn.tolist()})
        roomy = replace(self.request, max_megabytes=count * self.request.max_megabytes)
        sample = self.read(places, roomy, notes)
        sample = match_step(sample, self.request, self.folder, Notes(logs=False))
        return self.request.like(sample.channel_schema(), sample.labels)


def _batches(parts: Sequence[Part]) -> list[range]:
    batches, first, size = [], 0, 0
    for index, part in enumerate(parts):
        if size and size + part.size > _BATCH_MEGABYTES * 1e6:
            batches.append(range(first, index))
            first, size = index, 0
        size += part.size
    return [*batches, range(first, len(parts))]
