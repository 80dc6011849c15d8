"""Decoding text files, whichever program saved them."""

import math
import unicodedata
from functools import lru_cache
from pathlib import Path

from charset_normalizer import CharsetMatch, from_bytes

from plants_lightning.errors import DatasetNotFoundError, InputError

from ..notes import Notes
from .signatures import binary_kind, is_garbled

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]


def decoded(raw: bytes) -> CharsetMatch:
    """The text in the first encoding that the bytes are valid in; Latin-1 takes any."""
    # No sample is scored: a few names among many numbers are too little to judge by.
    return from_bytes(
        raw, 1, 0, threshold=math.inf, cp_isolation=_ENCODINGS, preemptive_behaviour=False
    )[0]


@lru_cache(maxsize=1024)
def decoded_field(raw: bytes) -> str:
    """A short text of a binary file, trimmed. Annotations repeat theirs thousands of times."""
    return str(decoded(raw)).strip()


def read_text(
    path: str | Path,
    encoding: str | None = None,
    notes: Notes | None = None,
    raw: bytes = b"",
) -> str:
    """The text of a file, without a byte-order mark and with "\\n" for every line end.

    Without an `encoding`, a file that is not Unicode is read as Western, with a warning.
    `raw` is a part of its bytes, to decode in place of them all.

    Raises:
        DatasetNotFoundError: There is no such file.
        InputError: It cannot be opened, is binary, or is not valid in the encoding.
    """
    path = Path(path)
    try:
        raw = raw or path.read_bytes()
        match = None if encoding else decoded(raw)
        text = raw.decode(encoding) if encoding else str(match)
    except FileNotFoundError:
        raise DatasetNotFoundError("The file", path, "Check the path.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except LookupError:
        raise InputError(f"--data.encoding {encoding!r} is unknown; try cp1252.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{raw[error.start]:02x} is not valid in {encoding}. "
            "Save the file as UTF-8, or correct --data.encoding."
        ) from None
    if (kind := binary_kind(raw)) or is_garbled(text):
        raise InputError(
            f"{path} is a binary file, not text: it is {kind or 'of an unknown kind'}. If its name "
            "has the wrong ending, correct that. Otherwise export the data as CSV or Parquet."
        )
    if match and (not match.encoding.startswith("utf") or "\0" in text[:100]):
        (notes or Notes()).warn(
            f"{path} is not plain UTF-8, and was read as {match.encoding}. If names look wrong, "
            "save it as UTF-8 or name its encoding, as in --data.encoding gbk or utf-16-le."
        )
    # Fixed-width exports pad with NUL, and macOS stores accents as separate characters.
    text = unicodedata.normalize("NFC", text.replace("\0", ""))
    # Windows programs that write "\r\n" in text mode end their lines with "\r\r\n".
    text = text.lstrip("\ufeff").replace("\r\r\n", "\n")
    return text.replace("\r\n", "\n").replace("\r", "\n")
