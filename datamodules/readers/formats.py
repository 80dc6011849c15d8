"""The table of file formats, and reading a file or a folder through it."""

from pathlib import Path

from plants_lightning.errors import InputError

from .arff_files import ARFF
from .delimited import TEXT_TABLE
from .file_format import FileFormat, RefusedFormat, SeriesFormat, TableFormat
from .finding import DataFile, find_file, find_in_folder, series_names
from .format_table import FormatTable
from .joining import join_sources
from .notes import Notes
from .numpy_files import NUMPY
from .parquet import PARQUET
from .records import WFDB
from .request import Request
from .rows_to_series import table_source
from .series_files import read_series_file
from .source import Source, match_channels
from .step_matching import match_step
from .ts_files import TS

__all__ = ["FORMATS", "SeriesFormat", "TableFormat", "read_source", "register_format"]

_PICKLES = RefusedFormat(
    name="pickles",
    suffixes=(".pkl", ".pickle", ".joblib", ".pt", ".pth", ".ckpt"),
    reason="{path} is a pickle. Pickles can run code, so they are never loaded.",
)
_WITHOUT_A_READER = RefusedFormat(
    name="formats without a reader",
    suffixes=(".xlsx", ".xls", ".ods", ".json", ".jsonl", ".h5", ".hdf5", ".mat", ".zip", ".gz"),
    reason="{path}: {suffix} files are not read.",
)

FORMATS = FormatTable(
    readable=[TEXT_TABLE, PARQUET, NUMPY, TS, ARFF, WFDB],
    refused=[_PICKLES, _WITHOUT_A_READER],
    default=TEXT_TABLE,
)


def register_format(file_format: FileFormat) -> None:
    """Let `FileDataModule` read a format of your own, in this process.

    It replaces a format of the same name, and may take a suffix that is otherwise refused.

    Raises:
        ValueError: A format of another name already reads one of its suffixes.
    """
    FORMATS.add(file_format)


def read_source(path: str | Path, request: Request, notes: Notes) -> Source:
    """Read a file, or every data file below a folder.

    Args:
        path: The file or folder.
        request: The user's settings, and the channels and time step that the data must match.
        notes: Receives what was detected, changed or skipped.

    Raises:
        DatasetNotFoundError: Nothing is at `path`.
        InputError: The data is refused, too large, damaged, or does not fit the request.
    """
    path = Path(path).expanduser()
    is_folder = path.is_dir()
    files = find_in_folder(path, FORMATS, notes) if is_folder else [find_file(path, FORMATS)]
    _check_size(path, files, request.max_megabytes)
    names = series_names(path, files) if is_folder else None
    source = _read_files(files, names, request, notes)
    if request.expected:
        source = match_channels(source, request.expected, path, notes)
    return match_step(source, request, path, notes)


def _check_size(path: Path, files: list[DataFile], limit: float) -> None:
    megabytes = sum(file.format.size(file.path) for file in files) / 1e6
    if megabytes > limit:
        raise InputError(
            f"{path} holds {megabytes:,.1f} MB of data; the limit is {limit:,g} MB. It is read "
            "into memory whole: if there is room for several times that, raise "
            "--data.max_megabytes."
        )


def _read_files(
    files: list[DataFile], names: list[str] | None, request: Request, notes: Notes
) -> Source:
    """Read files of one family, so either all are tables or none is."""
    tables, sources = [], []
    for path, file_format in files:
        if isinstance(file_format, TableFormat):
            tables.append(file_format.read(path, request.dialect, notes))
        else:
            sources.append(read_series_file(path, file_format, request, notes))
    if tables:  # they become series together, because one series may run on into the next file
        return table_source(tables, names, request, notes)
    if names is None:
        return sources[0]
    return join_sources(sources, names, [file.path for file in files], request.expected, notes)
