"""Looking formats up by a file's name, and naming them in messages."""

from dataclasses import dataclass
from pathlib import Path

from plants_lightning.errors import InputError

from .file_format import FileFormat, RefusedFormat, TableFormat
from .signatures import SAMPLE_BYTES, starts_like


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
        with path.open("rb") as file:
            start = file.read(SAMPLE_BYTES)
        for known in self.readable:
            if known.signature and starts_like(start, known.signature):
                return known
        return self.default

    def supported(self) -> str:
        """The readable formats for a message, like "Parquet, .ts or WFDB"."""
        *names, last = (known.name for known in self.readable)
        return f"{', '.join(names)} or {last}"
