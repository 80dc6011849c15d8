"""Naming what a file is from its first bytes, so that a message never has to quote them."""

import re
from pathlib import Path

SAMPLE_BYTES = 1 << 16
EDF_START = rb"(0 {7}|\xffBIOSEMI)[^\n]{160}\d\d.\d\d.\d\d\d\d.\d\d.\d\d"
HDF5_START = rb"\x89HDF"
MATLAB_START = rb"MATLAB \d\.\d MAT-file"
NUMPY_START = rb"\x93NUMPY"
PARQUET_START = rb"PAR1[\x00-\x1f]"

_BINARY_STARTS = {
    EDF_START: "an EDF or BDF recording",
    HDF5_START: "an HDF5 file",
    MATLAB_START: "a MATLAB file",
    NUMPY_START: "a NumPy array",
    PARQUET_START: "a Parquet table",
    rb"PK\x03\x04": "a zip archive or a workbook",
    rb"\x1f\x8b": "a gzip archive",
    rb"BZh\d1AY": "a bzip2 archive",
    rb"\xfd7zXZ": "an xz archive",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!\x1a": "a RAR archive",
    rb".{257}ustar[\x00 ]": "a tar archive",
    rb"\xd0\xcf\x11\xe0": "an old Office document",
    rb"\x80[\x02-\x05]": "a pickle",
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "an image",
    rb"RIFF....WAVE|fLaC\x00|OggS\x00|ID3[\x02-\x04]": "a sound recording",
    rb"SQLite format 3": "an SQLite database",
    rb"CDF[\x01\x02\x05]": "a NetCDF file",
    rb"ARROW1\x00|FEA1\x00": "an Arrow or Feather table",
    rb"TDSm": "a TDMS recording",
    rb"[\x0c\x0e].{7}\.FIT": "a FIT recording",
    rb".{128}DICM": "a DICOM file",
}
_CONTROL_CHARACTERS = re.compile(r"[\x01-\x08\x0e-\x19]")
_MOST_CONTROL_CHARACTERS = 3  # different ones: an odd delimiter or a logger's frame marks


def first_bytes(path: Path, count: int) -> bytes:
    """The start of a file; all of it if it is shorter."""
    with path.open("rb") as file:
        return file.read(count)


def starts_like(content: bytes, signature: bytes) -> bool:
    """Whether the content starts with a match of the pattern `signature`."""
    return re.match(signature, content, re.DOTALL) is not None


def binary_kind(content: bytes) -> str | None:
    """What a binary file of a known kind is, like "a PDF document"."""
    kinds = (kind for start, kind in _BINARY_STARTS.items() if starts_like(content, start))
    return next(kinds, None)


def is_garbled(text: str) -> bool:
    """Whether decoded bytes hold the mixture of control characters that no text has."""
    sample = text[:SAMPLE_BYTES]
    found = _CONTROL_CHARACTERS.findall(sample)
    return len(set(found)) > _MOST_CONTROL_CHARACTERS and len(found) > len(sample) / 100


def markup_kind(text: str) -> str | None:
    """What a text is, if it is of a known kind that holds no table."""
    start, end = text[:200].lstrip().lower(), text[-200:].rstrip()
    if start.startswith("version https://git-lfs"):
        return "a Git LFS pointer (fetch the file itself with git lfs pull)"
    if start.startswith(("<!doctype html", "<html")):
        return "a web page (a download may have failed)"
    if start.startswith("<?xml"):
        return "an XML document"
    if re.match(r'\{\s*"|\[\s*[{\[]', start) and end.endswith(("}", "]")):
        return "a JSON document"
    return None
