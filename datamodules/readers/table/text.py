"""Decoding text files, whichever program saved them."""

import codecs
import re
import unicodedata
from pathlib import Path

from plants_lightning.errors import DatasetNotFoundError, InputError

from ..notes import Notes
from .signatures import SAMPLE_BYTES, binary_kind, is_garbled

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LATIN_PAGES = ["cp1252", "cp1250", "cp1254", "cp1257"]
_OTHER_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]
_REMEDY = "Save the file as UTF-8, or name its encoding with --data.encoding."


def read_text(path: str | Path, encoding: str | None = None, notes: Notes | None = None) -> str:
    """The text of a file, without a byte-order mark and with "\\n" for every line end.

    Without an `encoding`, it is the one that the file marks, else UTF-8, else the likeliest
    Windows code page, with a warning to `notes`.

    Raises:
        DatasetNotFoundError: There is no such file.
        InputError: It cannot be opened, is binary, or is not valid in the encoding.
    """
    path = Path(path)
    try:
        raw = path.read_bytes()
    except FileNotFoundError:
        raise DatasetNotFoundError("The file", path, "Check the path.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    encoding = encoding or _marked_encoding(raw)
    try:
        _refuse_binary(raw, path, encoding)
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"--data.encoding {encoding!r} is unknown; try cp1252.") from None
    except UnicodeDecodeError as error:
        guess = None if encoding else _code_page(raw)
        if guess is None:
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}, line {line}: byte 0x{raw[error.start]:02x} is not valid in the "
                f"encoding {encoding or 'utf-8'}. {_REMEDY}"
            ) from None
        (notes or Notes()).warn(
            f"{path} is not UTF-8 and was read as {guess}. If names look wrong, save it as UTF-8 "
            "or name its encoding, as in --data.encoding gbk."
        )
        text = raw.decode(guess)
    # Fixed-width exports pad with NUL, and macOS stores accents as separate characters.
    text = unicodedata.normalize("NFC", text.replace("\0", ""))
    # Windows programs that write "\r\n" in text mode end their lines with "\r\r\n".
    text = text.lstrip("\ufeff").replace("\r\r\n", "\n")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _refuse_binary(raw: bytes, path: Path, encoding: str | None) -> None:
    kind = binary_kind(raw)
    if kind or is_garbled(raw[:SAMPLE_BYTES].decode(encoding or "latin-1", errors="replace")):
        known = (
            f": it is {kind}" if kind else f", of an unknown kind (it starts {raw[:4].hex(' ')})"
        )
        raise InputError(
            f"{path} is a binary file, not text{known}. If its name has the wrong ending, correct "
            "that. Otherwise export the data as CSV or Parquet."
        )


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Digits and separators leave every other byte zero in UTF-16.
    sample = raw[:SAMPLE_BYTES]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    quarter = len(sample) / 4
    if max(even, odd) > quarter and min(even, odd) < quarter / 2:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(raw: bytes) -> str | None:
    """The likeliest Windows code page, or None for damaged UTF-8 and for binary data."""
    from charset_normalizer import from_bytes

    # Rows of plain numbers would drown the few words that tell code pages apart.
    lines = dict.fromkeys(line for line in raw.splitlines() if not line.isascii())
    words = dict.fromkeys(
        cell for line in list(lines)[:2000] for cell in re.split(rb"[,;\t]", line)
    )
    sample = b" ".join(word for word in words if not word.isascii())
    as_utf8 = sample.decode("utf-8", errors="replace")
    invalid = as_utf8.count("\ufffd")
    if sum(not letter.isascii() for letter in as_utf8) >= 2 * invalid:
        return None
    # Latin alphabets scatter their accents; other scripts fill whole words.
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    latin = in_runs < len(re.findall(rb"[\x80-\xff]", sample)) / 2
    likeliest_first = (_LATIN_PAGES, _OTHER_PAGES) if latin else (_OTHER_PAGES, _LATIN_PAGES)
    for pages in likeliest_first:
        usable = [page for page in pages if _decodes(raw, page)]
        if not usable:
            continue
        matches = from_bytes(sample, cp_isolation=usable, threshold=10.0, enable_fallback=False)
        best = matches.best()
        if best is None:
            continue
        western = any(
            "cp1252" in match.could_be_from_charset and match.chaos <= best.chaos
            for match in matches
        )
        # Symbols such as ³ stand for letters in other pages, and never precede a letter.
        misplaced = re.search(rb"[\xa3\xa5\xb3\xb9\xbf][a-z]", sample)
        if "cp1252" in usable and (western or len(sample) < 200) and not misplaced:
            return "cp1252"
        return best.encoding
    return None


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
