"""The table of file formats, which finds each by a file's name or its first bytes."""

from dataclasses import dataclass
from pathlib import Path

from plants_lightning.errors import InputError

from ..dialect import Dialect
from ..notes import Notes
from ..table.signatures import SAMPLE_BYTES, first_bytes, starts_like
from ..table.typed_table import Table
from .arff_files import ARFF
from .delimited import TEXT_TABLE
from .edf_files import EDF
from .file_format import FileFormat, RefusedFormat, TableFormat
from .hdf5_files import HDF5
from .matlab_files import MATLAB
from .numpy_files import NUMPY
from .parquet import PARQUET
from .records import WFDB
from .ts_files import TS
from .tsf_files import TSF
from .workbooks import WORKBOOK


@dataclass
class FormatTable:
    """Every kind of file that is known.

    Attributes:
        readable: The formats that are read, in the order that messages list them.
        refused: The kinds that are not, unless a readable format has their suffix.
        default: The format of a single file whose suffix and first bytes are unknown.
    """

    readable: list[FileFormat]
    refused: list[RefusedFormat]
    default: TableFormat

    def add(self, new: FileFormat) -> None:
        """Add a format, in place of any of the same name.

        Raises:
            ValueError: A format of another name already reads one of its suffixes.
        """
        others = [known for known in self.readable if known.name != new.name]
        for known in others:
            if taken := sorted(set(known.suffixes) & set(new.suffixes)):
                raise ValueError(f"{taken[0]} files are already read as {known.name}.")
        self.readable = [*others, new]

    def find(self, path: Path) -> FileFormat | None:
        """The readable format that `path` is named like, if any."""
        return next((known for known in self.readable if known.matches(path)), None)

    def require(self, path: Path) -> FileFormat:
        """The format to read `path` in. Raises InputError if it is of a refused kind."""
        if found := self.find(path):
            return found
        for kind in self.refused:
            if kind.matches(path):
                raise InputError(f"{kind.explain(path)} Save the data as {self.supported()}.")
        start = first_bytes(path, SAMPLE_BYTES)
        for known in self.readable:
            if known.signature and starts_like(start, known.signature):
                return known
        return self.default

    def supported(self) -> str:
        """The readable formats for a message, like "Parquet, .ts or WFDB"."""
        *names, last = (known.name for known in self.readable)
        return f"{', '.join(names)} or {last}"


_PICKLES = RefusedFormat(
    name="pickles",
    suffixes=(".pkl", ".pickle", ".joblib", ".pt", ".pth", ".ckpt"),
    reason="{path} is a pickle. Pickles can run code, so they are never loaded.",
)
_WITHOUT_A_READER = RefusedFormat(
    name="formats without a reader",
    suffixes=(
        *(".xls", ".xlsb", ".ods", ".json", ".jsonl", ".xml", ".gpx", ".tcx", ".tar", ".tgz"),
        *(".vhdr", ".vmrk", ".eeg", ".set", ".fif", ".gdf", ".xdf", ".acq", ".cwa", ".gt3x"),
        *(".agd", ".rds", ".rdata", ".sav", ".dta", ".sas7bdat"),
    ),
    reason="{path}: {suffix} files are not read.",
)

FORMATS = FormatTable(
    readable=[TEXT_TABLE, PARQUET, NUMPY, TS, ARFF, TSF, WFDB, EDF, WORKBOOK, MATLAB, HDF5],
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


def read_table(
    path: str | Path, dialect: Dialect | None = None, notes: Notes | None = None
) -> Table:
    """Read a file of a table format; a file of any other name is read as delimited text.

    Raises:
        DatasetNotFoundError: There is no such file.
        InputError: It cannot be read as a table.
    """
    path = Path(path)
    found = FORMATS.find(path)
    file_format = found if isinstance(found, TableFormat) else FORMATS.default
    return file_format.read(path, dialect or Dialect(), notes or Notes())
