"""HDF5 files, read by h5py. Links to other files are not followed, and nothing is unpickled."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from plants_lightning.errors import InputError

from ..notes import Notes
from ..request import Request
from ..source import Source
from ..table.signatures import HDF5_START
from .file_format import SeriesFormat
from .named_arrays import Arrays, source_of_arrays


def dataset_bytes(path: Path) -> int:
    """The size of all the datasets once read, from their descriptions alone."""
    with _opened(path) as file:
        datasets = list(_datasets(file).values())
        return sum(part.nbytes for each in datasets for part in (each, *_cells(each)))


def read_datasets(path: Path) -> Arrays:
    """Every dataset of numbers or text, by its path. Each field of a record counts as one.

    Raises:
        InputError: h5py is not installed, or the file is damaged.
    """
    arrays: Arrays = {}
    with _opened(path) as file:
        datasets = _datasets(file)
        for name, dataset in datasets.items():
            group = dataset.parent
            if _attribute(group, "pandas_type") == "frame_table":
                raise _pickled_frame(path)
            if _attribute(group, "pandas_type") == "frame":
                if name.endswith("axis1"):
                    arrays |= _saved_frame(name.removesuffix("axis1"), datasets, path)
            elif fields := dataset.dtype.names:
                arrays |= {f"{name}/{field}": dataset[field] for field in fields}
            elif _attribute(dataset, "MATLAB_class") == "cell":
                cells = list(map(_matlab_array, _cells(dataset)))
                is_flat = all(cell.size == 1 for cell in cells)  # such as the labels
                arrays[name] = np.array([cell.item() for cell in cells]) if is_flat else cells
            elif _attribute(dataset, "MATLAB_class"):
                arrays[name] = _matlab_array(dataset)
            else:
                arrays[name] = np.asarray(dataset[()])
    return arrays


def _hdf5_source(path: Path, request: Request, notes: Notes) -> Source:
    return source_of_arrays(read_datasets(path), path, request, notes)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        import h5py
    except ImportError:
        raise InputError(
            f"{path} is an HDF5 file, which needs an extra: pip install 'plants-lightning[hdf5]'."
        ) from None
    try:
        with h5py.File(path, "r") as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError):
        raise InputError(f"{path} is cut short, damaged or not HDF5. Get it again.") from None


def _datasets(file: Any) -> dict[str, Any]:
    items: dict[str, Any] = {}
    file.visititems(items.__setitem__)
    return {
        str(name): item
        for name, item in items.items()
        if not str(name).startswith("#") and (_is_plain(item) or _cells(item))
    }


def _is_plain(item: Any) -> bool:
    """Whether it is a dataset of numbers, records or text that lies in this file."""
    import h5py

    if not isinstance(item, h5py.Dataset) or item.shape is None or item.is_virtual or item.external:
        return False
    return item.dtype.kind in "fiubS" or bool(
        item.dtype.names or h5py.check_string_dtype(item.dtype)
    )


def _cells(item: Any) -> list[Any]:
    """The datasets of a MATLAB cell array, in MATLAB's order; none if they are not all plain."""
    if _attribute(item, "MATLAB_class") != "cell" or _attribute(item, "MATLAB_empty"):
        return []
    cells = [item.file[reference] for reference in item[()].T.ravel()]
    return cells if all(map(_is_plain, cells)) else []


def _matlab_array(dataset: Any) -> np.ndarray:
    if _attribute(dataset, "MATLAB_empty"):  # it holds its shape
        return np.empty(0)
    values = dataset[()].T  # MATLAB stores its axes in reverse
    if _attribute(dataset, "MATLAB_class") == "char":
        values = np.array(
            [row.astype("<u2").tobytes().decode("utf-16-le").strip() for row in values]
        )
    return np.squeeze(values)


def _attribute(item: Any, name: str) -> str:
    value = item.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _pickled_frame(path: Path) -> InputError:
    return InputError(
        f"{path} holds a DataFrame in the table format, or with columns of text or dates. pandas "
        "pickles parts of those, so they are not read. Save it with to_parquet instead."
    )


def _saved_frame(prefix: str, datasets: dict[str, Any], path: Path) -> Arrays:
    """What DataFrame.to_hdf writes: the index, and a block of columns for each type."""
    columns: dict[Any, np.ndarray] = {}
    for name, items in datasets.items():
        if name.startswith(f"{prefix}block") and name.endswith("_items"):
            block = datasets.get(name.removesuffix("items") + "values")
            if block is None or _attribute(block, "value_type"):
                raise _pickled_frame(path)
            columns |= dict(zip(items[()].tolist(), block[()].T, strict=True))
    names, index = datasets[f"{prefix}axis0"][()], datasets[f"{prefix}axis1"]
    values = np.stack([columns[name] for name in names.tolist()], axis=1)
    arrays = {f"{prefix}x": values, f"{prefix}channels": names}
    if (kind := _attribute(index, "kind")).startswith("datetime64"):
        arrays[f"{prefix}times"] = index[()].view(kind if "[" in kind else "datetime64[ns]")
    return arrays


HDF5 = SeriesFormat(
    name="HDF5",
    suffixes=(".h5", ".hdf5", ".hdf"),
    signature=HDF5_START,
    read=_hdf5_source,
    size=dataset_bytes,
    settings=("layout", "key"),
    needs_majority=True,
)
