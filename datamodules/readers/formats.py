"""Reading a file or a folder of any supported format."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from plants_lightning.data import UNLABELLED, Schema, numbered_channels
from plants_lightning.errors import DatasetNotFoundError, InputError

from . import numpy_files, parquet
from .archive import read_archive
from .cadence import measure
from .channels import Channel, find_channels
from .labels import Labels, all_classes, class_labels
from .names import natural_order
from .notes import Notes, listed
from .records import read_record
from .request import Request
from .roles import Columns
from .rows_to_series import table_source
from .source import Source, match_channels, select_channels
from .step_matching import match_step
from .time_units import SECOND, find_tick
from .timeline import TimedRows, arrange
from .typed_table import read_table

Format = Literal["table", "array", "archive", "record"]
_FORMATS: dict[str, Format] = {
    **dict.fromkeys((".csv", ".tsv", ".tab", *parquet.PARQUET_SUFFIXES), "table"),
    **dict.fromkeys((".npy", ".npz"), "array"),
    **dict.fromkeys((".ts", ".arff"), "archive"),
    ".hea": "record",
}
_PICKLES = (".pkl", ".pickle", ".joblib", ".pt", ".pth", ".ckpt")
_UNSUPPORTED = (".xlsx", ".xls", ".ods", ".json", ".jsonl", ".h5", ".hdf5", ".mat", ".zip", ".gz")
_SUPPORTED = "CSV, TSV, Parquet, .npy, .npz, .ts, .arff or WFDB"


def read_source(path: str | Path, request: Request, notes: Notes) -> Source:
    """Read a file, or every data file below a folder."""
    path = Path(path).expanduser()
    kind, files = _folder_files(path, notes) if path.is_dir() else _single_file(path)
    _check_size(path, files, request.max_megabytes)
    names = _series_names(path, files) if path.is_dir() else None
    if kind == "table":
        tables = [read_table(file, request.dialect, notes) for file in files]
        source = table_source(tables, names, request, notes)
    else:
        sources = [_read_file(file, kind, request, notes) for file in files]
        source = _joined(sources, names, files, request.expected, notes) if names else sources[0]
    if request.expected:
        source = match_channels(source, request.expected, path, notes)
    return match_step(source, request, path, notes)


def _single_file(path: Path) -> tuple[Format, list[Path]]:
    suffix = path.suffix.lower()
    header = path.with_suffix(".hea") if suffix == ".dat" else Path(f"{path}.hea")
    if header.is_file():
        return "record", [header]
    if not path.is_file():
        raise DatasetNotFoundError("The data", path.absolute(), "Check the path.")
    if suffix in _PICKLES:
        raise InputError(
            f"{path} is a pickle. Pickles can run code, so they are never loaded. Save the data "
            f"as {_SUPPORTED}."
        )
    if suffix in _UNSUPPORTED:
        raise InputError(f"{path}: {suffix} files are not read. Save the data as {_SUPPORTED}.")
    return _FORMATS.get(suffix, "table"), [path]


def _folder_files(folder: Path, notes: Notes) -> tuple[Format, list[Path]]:
    def hidden(file: Path) -> bool:
        return any(part.startswith((".", "~$", "__")) for part in file.relative_to(folder).parts)

    every = [file for file in folder.rglob("*") if file.is_file() and not hidden(file)]
    every.sort(key=lambda file: natural_order(file.as_posix()))
    files = [file for file in every if file.suffix.lower() in _FORMATS]
    files = files or [f for f in every if f.suffix.lower() == ".txt" and f.stem.lower() != "readme"]
    kinds = {_FORMATS.get(file.suffix.lower(), "table"): file for file in files}
    if "record" in kinds:  # collections of records come with tables that describe them
        kinds, files = {"record": kinds["record"]}, [f for f in files if f.suffix == ".hea"]
    if not files:
        raise InputError(f"The folder {folder} holds no {_SUPPORTED} files.")
    if len(kinds) > 1:
        raise InputError(
            f"The folder {folder} mixes formats: {listed(file.name for file in kinds.values())}. "
            "Keep one format in it, or give the path of one file."
        )
    used = {*files, *(file.with_suffix(".dat") for file in files)}
    if skipped := [file.name for file in every if file not in used]:
        notes.warn(f"Skipped files: {listed(skipped, 5)}.")
    notes.info(f"Files in {folder}: {len(files):,}.")
    return next(iter(kinds)), files


def _series_names(folder: Path, files: list[Path]) -> list[str]:
    names = [file.relative_to(folder).with_suffix("").as_posix() for file in files]
    if len(set(names)) < len(names):
        twins = [
            file.name for file, name in zip(files, names, strict=True) if names.count(name) > 1
        ]
        raise InputError(f"{listed(twins)} in {folder} may be the same data. Keep one of each.")
    return names


def _check_size(path: Path, files: list[Path], limit: float) -> None:
    def size(file: Path) -> int:
        suffix = file.suffix.lower()
        if suffix in parquet.PARQUET_SUFFIXES:
            return parquet.unpacked_bytes(file)
        if suffix == ".hea" and file.with_suffix(".dat").is_file():
            return file.with_suffix(".dat").stat().st_size
        return numpy_files.unpacked_bytes(file) if suffix == ".npz" else file.stat().st_size

    megabytes = sum(map(size, files)) / 1e6
    if megabytes > limit:
        raise InputError(
            f"{path} holds {megabytes:,.1f} MB of data; the limit is {limit:,g} MB. It is read "
            "into memory whole: if there is room for several times that, raise "
            "--data.max_megabytes."
        )


def _read_file(path: Path, kind: Format, request: Request, notes: Notes) -> Source:
    columns = request.columns
    if replace(columns, channels=(), ignore=()) != Columns():
        raise InputError(f"{path} is not a table, so it has no time, id or label column to name.")
    if kind == "array":
        source = numpy_files.numpy_source(path, request, notes)
        source = _in_time_order(source, path, request, notes) if source.times else source
    elif kind == "archive":
        source = _archive_source(path, request, notes)
    else:
        source = _record_source(path, notes)
    by_name = request.expected and request.expected.named and source.named
    if (columns.channels or columns.ignore) and not by_name:
        available = source.channels_with_units()
        ignored = find_channels(available, list(map(Channel, columns.ignore)), path)
        wanted = columns.channels or [name for name in source.channels if name not in ignored]
        if not wanted:
            raise InputError(f"--data.ignore_columns leaves {path} without a channel.")
        source = select_channels(source, list(map(Channel, wanted)), path, notes)
    request.check_channels(len(source.channels), path)
    return source


def _record_source(path: Path, notes: Notes) -> Source:
    record = read_record(path)
    times = np.arange(len(record.values)) / record.rate
    named = len(set(record.channels)) == len(record.channels)
    channels = record.channels if named else numbered_channels(len(record.channels))
    notes.info(f"Times are in seconds, at {record.rate:g} samples a second.")
    if not record.units:
        notes.warn(f"The segments of {path} are in different units, and were not converted.")
    source = Source([record.values], channels, named, times=[times], units=record.units)
    return replace(source, cadences=[measure(times, SECOND)])


def _archive_source(path: Path, request: Request, notes: Notes) -> Source:
    archive = read_archive(path, request.dialect.encoding)
    spellings = archive.labels
    labels = request.read_labels(
        lambda: class_labels(spellings, str(path)) if spellings else None, notes
    )
    return Source(archive.series, numbered_channels(archive.series[0].shape[1]), False, labels)


def _in_time_order(source: Source, path: Path, request: Request, notes: Notes) -> Source:
    assert source.times
    tracks = [
        TimedRows(source.ids[index] if source.ids else None, values, np.arange(len(times)), times)
        for index, (values, times) in enumerate(zip(source.series, source.times, strict=True))
    ]
    tracks = arrange(tracks, request.timeline, lambda step: f"{path}, step {step}", notes)
    labels = source.labels
    if labels and labels.per_step:
        pairs = zip(labels.values, tracks, strict=True)
        labels = replace(labels, values=[np.append(y, UNLABELLED)[t.rows] for y, t in pairs])
    series = [track.values.astype(source.series[0].dtype, copy=False) for track in tracks]
    times = [track.times for track in tracks]
    cadences = [measure(t.times[t.recorded()], find_tick(t.times)) for t in tracks]
    return replace(source, series=series, labels=labels, times=times, cadences=cadences)


def _joined(
    sources: list[Source],
    names: list[str],
    files: list[Path],
    expected: Schema | None,
    notes: Notes,
) -> Source:
    """The series of a folder's files, with the expected channels or else those of the first."""
    first = sources[0]
    by_name = expected and expected.named and all(source.named for source in sources)
    common = expected if expected and by_name else first.channel_schema()
    series: list[np.ndarray] = []
    ids = []
    for source, name, file in zip(sources, names, files, strict=True):
        if (source.labels and source.labels.task) != (first.labels and first.labels.task):
            raise InputError(f"{file} and {files[0]} have different kinds of label. Use one kind.")
        matched = match_channels(source, common, file, notes)
        common = replace(common, units=matched.units)  # a later file may be the first to state one
        series.extend(matched.series)
        split = source.as_split()
        ids += [f"{name}/{split.name(i)}" for i in range(len(split))] if len(split) > 1 else [name]
    timed = all(source.times for source in sources)
    times = [stamps for source in sources for stamps in source.times or ()] if timed else None
    cadences = [cadence for source in sources for cadence in source.cadences] if timed else []
    labels = None
    if first.labels:
        parts = [source.labels for source in sources if source.labels]
        classes = all_classes(part.classes for part in parts)
        values = [label for part in parts for label in part.recoded(classes, notes).values]
        stepwise = first.labels.per_step
        labels = Labels(first.labels.task, values if stepwise else np.array(values), classes)
    return Source(series, common.channels, common.named, labels, ids, times, common.units, cadences)
