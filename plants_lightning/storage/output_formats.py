"""Writing tables and embeddings, a piece at a time, in the format that a suffix names."""

import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from plants_lightning.errors import InputError

from .files import atomic_path

OutputTable = Mapping[str, Any]
"""Columns of equal length, by name."""

EmbeddingPiece = tuple[OutputTable, np.ndarray]
"""The columns that say what each row is, and those rows' (rows, features) embeddings."""

FORMAT_VERSION = 1
"""The version of the layout of an .npz file of embeddings, which is saved in it."""

TABLE_SUFFIXES = (".csv", ".parquet")
EMBEDDING_SUFFIXES = (".npz", *TABLE_SUFFIXES)
FIGURE_SUFFIXES = (".png", ".svg", ".pdf")

_ARRAY_NAMES = {"id": "ids", "time": "times", "step": "steps", "observed": "observed"}
_LEAST_CELLS = 50_000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_suffix(path: str | Path, suffixes: Sequence[str] = TABLE_SUFFIXES) -> None:
    """Raise InputError unless `path` ends in one of `suffixes`, in any letter case."""
    if Path(path).suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}: its name must end in {' or '.join(suffixes)}.")


def write_table(path: str | Path, pieces: Iterable[OutputTable]) -> None:
    """Write pieces that have the same columns as one table, which appears only once whole.

    Raises:
        InputError: `path` does not end in one of TABLE_SUFFIXES.
    """
    check_suffix(path)
    write = {".csv": _write_csv, ".parquet": _write_parquet}[Path(path).suffix.lower()]
    with atomic_path(path) as partial:
        write(partial, _gathered(pieces))


def joined(pieces: Sequence[OutputTable]) -> OutputTable:
    """Pieces that have the same columns, end to end."""

    def column(parts: list[Any]) -> Any:
        # Times in a zone are a pandas index, which NumPy would turn into objects.
        return parts[0].append(parts[1:]) if hasattr(parts[0], "tz") else np.concatenate(parts)

    pieces = list(filter(_cells, pieces)) or pieces[:1]  # an empty one has no types to keep
    return {name: column([piece[name] for piece in pieces]) for name in pieces[0]}


def _cells(piece: OutputTable) -> int:
    return sum(map(len, piece.values()))


def _gathered(pieces: Iterable[OutputTable]) -> Iterator[OutputTable]:
    """With small ones joined, since pandas takes a millisecond over each."""
    waiting, cells, given = [], 0, False
    for piece in pieces:
        waiting.append(piece)
        cells += _cells(piece)
        if cells >= _LEAST_CELLS:
            yield joined(waiting)
            waiting, cells, given = [], 0, True
    if waiting and (cells or not given):
        yield joined(waiting)


def write_embeddings(path: Path, pieces: Iterable[EmbeddingPiece], rows: int) -> None:
    """Write pieces of `rows` rows in all. In a table, the features are the columns z0, z1, ...

    Raises:
        InputError: `path` does not end in one of EMBEDDING_SUFFIXES.
    """
    check_suffix(path, EMBEDDING_SUFFIXES)
    if Path(path).suffix.lower() == ".npz":
        _write_npz(path, pieces, rows)
    else:
        write_table(path, map(_as_table, pieces))


def _as_table(piece: EmbeddingPiece) -> OutputTable:
    keys, embeddings = piece
    features = {f"z{index}": column for index, column in enumerate(embeddings.T)}
    return {**keys, **features}


def _write_csv(path: Path, pieces: Iterable[OutputTable]) -> None:
    import pandas as pd

    for count, piece in enumerate(pieces):
        columns = {_as_text(name): _text_column(values) for name, values in piece.items()}
        pd.DataFrame(columns).to_csv(path, mode="a", header=count == 0, index=False)


def _as_text(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the text as a formula."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def as_typed(cell: str) -> str:
    """A cell of one of our own CSV files without the apostrophe of `_as_text`."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def _text_column(values: Any) -> Any:
    if hasattr(values, "tz"):  # a pandas index of times in a zone
        return [time.isoformat() for time in values]
    values = np.asarray(values)
    if values.dtype.kind == "M":
        # pandas would drop the clock from a piece whose times all fall on midnight.
        whole = (values == values.astype("datetime64[s]")).all()
        return np.datetime_as_string(values, unit="s" if whole else None)
    if values.dtype.kind in "UO":
        return [_as_text(str(value)) for value in values]
    return values


def _write_parquet(path: Path, pieces: Iterable[OutputTable]) -> None:
    import pandas as pd
    import pyarrow as pa
    from pyarrow import parquet

    with ExitStack() as stack:
        writer = None
        for piece in pieces:
            table = pa.Table.from_pandas(pd.DataFrame(piece), preserve_index=False)
            if writer is None:  # only the first piece tells the columns' types
                writer = stack.enter_context(parquet.ParquetWriter(path, table.schema))
            writer.write_table(table)


def _write_npz(path: Path, pieces: Iterable[EmbeddingPiece], rows: int) -> None:
    """What numpy.savez would write, without ever holding all the embeddings in memory."""
    columns: dict[str, list[np.ndarray]] = {"format_version": [np.array([FORMAT_VERSION])]}
    with zipfile.ZipFile(path, "w") as archive:
        with archive.open("embeddings.npy", "w", force_zip64=True) as member:
            for count, (keys, embeddings) in enumerate(pieces):
                if count == 0:
                    _write_array_header(member, embeddings.dtype, (rows, embeddings.shape[1]))
                member.write(embeddings.tobytes())
                for name, values in keys.items():
                    columns.setdefault(_ARRAY_NAMES[name], []).append(values)
        for name, parts in columns.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.concatenate(parts), allow_pickle=False)


def _write_array_header(member: IO[bytes], dtype: np.dtype, shape: tuple[int, int]) -> None:
    header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(member, header)
