"""Reading a file of the UEA and UCR archives, in either of their formats."""

from pathlib import Path

from .archive_cases import Archive, label_key
from .arff_files import ARFF, read_arff
from .ts_files import read_ts

__all__ = ["Archive", "label_key", "read_archive"]


def read_archive(path: str | Path, encoding: str | None = None) -> Archive:
    """Read an .arff file, or any other as .ts. Raises InputError if it is damaged."""
    path = Path(path)
    read = read_arff if ARFF.matches(path) else read_ts
    return read(path, encoding)
