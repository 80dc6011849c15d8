"""Reading a file or a folder, through the table of formats."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from plants_lightning.data.lazy_series import LazySeries
from plants_lightning.errors import InputError

from .columns.period_rows import unfolded
from .columns.rows_to_series import table_source
from .columns.wide_detection import is_wide
from .columns.wide_tables import wide_source
from .folders.finding import (
    DataFile,
    find_file,
    find_in_folder,
    find_packed,
    report_count,
    series_names,
)
from .folders.folder_cache import FolderCache, Part
from .folders.joining import join_sources
from .folders.label_tables import FOLDERS, with_outside_labels, without_outside_roles
from .folders.long_table import source_in_pieces
from .folders.unpacking import is_zip, unpacked, unpacked_bytes
from .formats.file_format import TableFormat
from .formats.series_files import read_series_file
from .formats.unused_settings import warn_of_unused_settings
from .missing_codes import warn_of_codes
from .notes import Notes
from .request import Caching, Request
from .source import Source, match_channels
from .table.typed_table import Table
from .time.step_matching import match_step


def read_source(path: str | Path, request: Request, notes: Notes) -> Source:
    """Read a file, or every data file below a folder. Either may be compressed.

    Args:
        path: The file or folder.
        request: The user's settings, and the channels and time step that the data must match.
        notes: Receives what was detected, changed or skipped.

    Raises:
        DatasetNotFoundError: Nothing is at `path`.
        InputError: The data is refused, too large, damaged, or does not fit the request.
    """
    path = Path(path).expanduser()
    if packed := find_packed(path, notes):
        source = _read_packed(path, packed, request, notes)
    else:
        source = _read_labelled(path, request, notes)
    is_one_case = len(source) == 1 and request.expected and not request.expected.recording
    if is_one_case and source.ids is None and not packed:
        source = replace(source, ids=[path.stem])  # as it is called in its folder
    return _as_requested(source, path, request, notes)


def read_as_files(files: list[DataFile], origin: Path, request: Request, notes: Notes) -> Source:
    """As `read_source`, for data that is not on disk: its formats' `read` hands it over."""
    names = [str(place) for place in range(len(files))] if files[0].path != origin else None
    own = without_outside_roles(request) if request.labels_from else request
    source = _read_files(files, names, own, notes)
    warn_of_unused_settings(request, [files[0].format], source, origin, notes)
    if request.labels_from:
        source = with_outside_labels(source, request, origin, notes)
    return _as_requested(source, origin, request, notes)


def _as_requested(source: Source, path: Path, request: Request, notes: Notes) -> Source:
    if not isinstance(source.series, LazySeries):  # else it was done a batch at a time
        warn_of_codes(source, request.dialect.missing_values, notes)
    if request.expected:
        source = match_channels(source, request.expected, path, notes)
    return match_step(source, request, path, notes)


def _read_packed(path: Path, packed: list[Path], request: Request, notes: Notes) -> Source:
    if path.is_dir() and (source := _cached_packed(path, packed, request, notes)):
        return with_outside_labels(source, request, path, notes) if request.labels_from else source
    member, request = _for_unpacking(packed, request)
    with unpacked(path, packed, member, request.max_megabytes, notes) as (folder, content):
        labels = Path(request.labels_from or "").expanduser().absolute()
        if path.is_file() and labels.is_relative_to(path.absolute()):  # as in all.zip/labels.csv
            request = replace(
                request, labels_from=str(folder / labels.relative_to(path.absolute()))
            )
        return _read_labelled(content, request, notes)


def _for_unpacking(packed: list[Path], request: Request) -> tuple[str | None, Request]:
    """The member to take from zip archives, and the request for the files, which do not last."""
    request = replace(request, caching=Caching())
    if not all(map(is_zip, packed)):
        return None, request
    return request.dialect.key, replace(request, dialect=replace(request.dialect, key=None))


def _cached_packed(
    folder: Path, packed: list[Path], request: Request, notes: Notes
) -> Source | None:
    def read(places: Sequence[int], request: Request, notes: Notes) -> Source:
        some = [packed[place] for place in places]
        member, request = _for_unpacking(packed, request)
        with unpacked(folder, some, member, request.max_megabytes, notes) as (_, content):
            return _read_folder(content, find_in_folder(content, notes), request, notes)

    parts = [Part(file, unpacked_bytes(file)) for file in packed]
    request = without_outside_roles(request) if request.labels_from else request
    if cached := FolderCache(folder, parts, read, request).source_if_wanted(notes):
        report_count(folder, len(packed), notes)
    return cached


def _read_labelled(path: Path, request: Request, notes: Notes) -> Source:
    if request.labels_from:
        source = _read_plain(path, without_outside_roles(request), notes)
        return with_outside_labels(source, request, path, notes)
    source = _read_plain(path, request, notes)
    if not source.labels and len({Path(name).parent for name in source.files or ()}) > 1:
        notes.info(f"If the subfolders name classes, set --data.labels_from {FOLDERS}.")
    return source


def _read_plain(path: Path, request: Request, notes: Notes) -> Source:
    if path.is_dir():
        labels = Path(request.labels_from).expanduser() if request.labels_from else None
        files = find_in_folder(path, notes, labels)
        report_count(path, len(files), notes)
        return _read_folder(path, files, request, notes)
    file = find_file(path)
    size = file.format.size(file.path)
    if request.caching.limits_folders:
        _check_size(path, size, request.max_megabytes)
    source = source_in_pieces(file, request, notes, partial(_read_piece, request))
    if source is None:
        _check_size(path, size, request.max_megabytes)
        source = _read_files([file], None, request, notes)
    if request.caching.wanted:
        notes.warn(f"--data.cache had no effect on {path}: only a folder is cached.")
    warn_of_unused_settings(request, [file.format], source, path, notes)
    return source


def _read_piece(request: Request, table: Table, notes: Notes) -> Source:
    if unfolded(table, request, notes) is not table or is_wide(table, request):
        raise InputError(f"The rows of {table.path} are not steps.")
    return table_source([table], None, request, notes)


def _read_folder(folder: Path, files: list[DataFile], request: Request, notes: Notes) -> Source:
    names = series_names(folder, files)
    parts = [Part(file.path, file.format.size(file.path)) for file in files]

    def read(places: Sequence[int], request: Request, notes: Notes) -> Source:
        origin = parts[places[0]].path if len(places) == 1 < len(parts) else folder
        _check_size(origin, sum(parts[place].size for place in places), request.max_megabytes)
        return _read_files([files[p] for p in places], [names[p] for p in places], request, notes)

    cached = FolderCache(folder, parts, read, request).source_if_wanted(notes)
    source = cached or read(range(len(files)), request, notes)
    warn_of_unused_settings(request, [file.format for file in files], source, folder, notes)
    return source


def _check_size(path: Path, size: int, limit: float) -> None:
    megabytes = size / 1e6
    if megabytes > limit:
        shown = f"{megabytes:,.1f}" if megabytes >= 0.1 else f"{megabytes:.2g}"
        caching = " Or set --data.cache true." if path.is_dir() else ""
        raise InputError(
            f"{path} holds {shown} MB of data; the limit is {limit:,g} MB. It is read "
            "into memory whole: if there is room for several times that, raise "
            f"--data.max_megabytes.{caching}"
        )


def _read_files(
    files: list[DataFile], names: list[str] | None, request: Request, notes: Notes
) -> Source:
    """Read files of one family, so either all are tables or none is."""
    tables, sources = [], []
    dialect = replace(request.dialect, ragged=request.rows_are_series)
    for path, file_format in files:
        if isinstance(file_format, TableFormat):
            tables.append(unfolded(file_format.read(path, dialect, notes), request, notes))
        else:
            sources.append(read_series_file(path, file_format, request, notes))
    if tables and is_wide(tables[0], request):
        sources = [wide_source(table, request, notes) for table in tables]
    elif tables:  # they become series together, because one series may run on into the next file
        return table_source(tables, names, request, notes)
    if names is None:
        return sources[0]
    return join_sources(sources, names, [file.path for file in files], request.expected, notes)
