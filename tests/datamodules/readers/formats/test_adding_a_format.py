"""The recipe for adding a file format, carried out with no change to the package."""

import json
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from plants_lightning.datamodules import FileDataModule
from plants_lightning.datamodules.readers.formats import (
    FORMATS,
    TableFormat,
    register_format,
)
from plants_lightning.datamodules.readers.formats.format_table import read_table
from plants_lightning.datamodules.readers.table.typed_table import Table
from plants_lightning.errors import InputError
from tests.layout import run_recipe

COUNTS = np.arange(60, dtype="<i2").reshape(2, 10, 3)


@pytest.fixture(autouse=True)
def xyz(monkeypatch):
    monkeypatch.setattr(FORMATS, "readable", list(FORMATS.readable))
    run_recipe("Adding a file format")
    return FORMATS.readable[-1]


def whole(path, **options):
    return FileDataModule(path, **options).split("predict")


def test_a_file(write):
    module = FileDataModule(write(COUNTS[0].tobytes(), "walk.XYZ"), channels=["z", "x"])
    assert module.schema.channels == ("z", "x")
    assert_array_equal(module.split("predict").series, COUNTS[:1, :, [2, 0]])


def test_a_folder(write, tmp_path):
    write(COUNTS[1].tobytes(), "walk10.xyz")
    write(COUNTS[0].tobytes(), "walk2.xyz")
    data = whole(tmp_path)
    assert data.ids == ["walk2", "walk10"]
    assert_array_equal(data.series, COUNTS)


def test_the_limit_applies_to_the_size_once_read(write, tmp_path):
    path = write(bytes(300_000), "one.xyz")
    write(bytes(300_000), "two.xyz")
    with pytest.raises(InputError, match=r"holds 0\.6 MB.*--data\.max_megabytes"):
        whole(path, max_megabytes=0.5)
    with pytest.raises(InputError, match=r"holds 1\.2 MB.*--data\.max_megabytes"):
        whole(tmp_path, max_megabytes=1)


def test_messages_list_it(tmp_path):
    with pytest.raises(InputError, match="HDF5 or XYZ logs files"):
        whole(tmp_path)


def test_its_times_are_put_in_order(write, xyz):
    def read_newest_first(path, request, notes):
        return replace(xyz.read(path, request, notes), times=[np.arange(10)[::-1]])

    register_format(replace(xyz, read=read_newest_first))
    assert_array_equal(whole(write(COUNTS[0].tobytes(), "walk.xyz")).series, COUNTS[:1, ::-1])


def test_a_table_format_may_take_a_refused_suffix_and_gets_column_roles(write):
    def read_json(path, dialect, notes):
        columns = json.loads(path.read_text())
        cells = [pa.array(values) for values in columns.values()]
        rows = np.arange(1, len(cells[0]) + 1)
        return Table(path, list(columns), [""] * len(cells), cells, rows, dialect, notes)

    register_format(TableFormat(name="JSON", suffixes=(".json",), read=read_json))
    path = write(json.dumps({"id": ["p", "p", "q", "q"], "a": [5.5, 6, 7, 8]}), "x.json")
    data = whole(path)
    assert data.ids == ["p", "q"]
    assert_array_equal(data.series, [[[5.5], [6]], [[7], [8]]])
    assert read_table(path).columns == ["id", "a"]


def test_a_suffix_that_is_read_already_is_refused(xyz):
    with pytest.raises(ValueError, match=r"\.csv files are already read as CSV"):
        register_format(replace(xyz, suffixes=(".csv",)))
    assert xyz in FORMATS.readable


@pytest.mark.parametrize("suffixes", [".xyz", ("xyz",), (".XYZ",), (".xyz.gz",)])
def test_a_suffix_that_could_never_match_is_refused(suffixes, xyz):
    with pytest.raises(ValueError, match="lower case with one leading dot"):
        replace(xyz, suffixes=suffixes)
