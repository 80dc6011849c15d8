"""A large array is read through a map, a block at a time, and gives what it would in memory."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from plants_lightning.applying.stretches import Stretches
from plants_lightning.data.mapped import blocks, extremes, map_of, release, rows_at
from plants_lightning.datamodules import FileDataModule
from plants_lightning.errors import InputError


@pytest.fixture
def small_blocks(monkeypatch):
    for module in ("data.mapped", "storage.spill", "datamodules.readers.source"):
        monkeypatch.setattr(f"plants_lightning.{module}.BLOCK_VALUES", 50)
    limit = "plants_lightning.datamodules.readers.formats.numpy_files._MOST_VALUES_IN_MEMORY"
    monkeypatch.setattr(limit, 50)


def read(path, values, **settings):
    np.save(path, values)
    data = FileDataModule(path, **settings)
    return data.split("predict"), data.notes


@pytest.mark.parametrize("shape", [(301,), (101, 3), (40, 4, 2), (3, 70, 2), (4, 60)])
def test_blocks_hold_every_value_once_and_in_order(small_blocks, tmp_path, shape):
    values = np.random.default_rng(0).normal(size=shape)
    np.save(tmp_path / "x.npy", values)
    parts = list(blocks(np.load(tmp_path / "x.npy", mmap_mode="r")))
    assert len(parts) > 3
    assert_array_equal(np.concatenate([part.ravel() for part in parts]), values.ravel())


def test_extremes_and_rows_are_those_of_the_whole(small_blocks, tmp_path):
    values = np.random.default_rng(0).normal(size=(101, 3))
    values[:40, 1] = np.nan
    np.save(tmp_path / "x.npy", values)
    mapped, rows = np.load(tmp_path / "x.npy", mmap_mode="r"), np.array([0, 15, 16, 17, 100])
    assert_array_equal(extremes(mapped), [np.nanmin(values, 0), np.nanmax(values, 0)])
    assert_array_equal(rows_at(mapped, rows), values[rows])


def test_a_users_map_keeps_its_unsaved_changes(tmp_path):
    np.save(tmp_path / "x.npy", np.zeros(5000))
    changed = np.load(tmp_path / "x.npy", mmap_mode="c")
    changed[:] = 1
    release(changed)
    assert changed.all()


@pytest.mark.parametrize("shape", [(2, 90, 2), (30, 5, 2)])
@pytest.mark.parametrize(
    ("dtype", "offset", "order", "stored"),
    [("f4", 0, "C", "f4"), ("f8", 0, "F", "f4"), (">i2", 0, "C", "f4"), ("f8", 1e9, "C", "f8")],
)
def test_a_large_file_is_mapped_and_outlives_being_saved_over(
    small_blocks, tmp_path, shape, dtype, offset, order, stored
):
    values = np.random.default_rng(0).integers(50, size=shape).astype(dtype, order)
    values[-1] += values.dtype.type(offset)
    split, _ = read(tmp_path / "x.npy", values)
    np.save(tmp_path / "x.npy", np.zeros(1))
    assert map_of(split.series[0]) is not None and split.series[0].dtype == stored
    assert_array_equal(split.series, values)


def test_faults_in_the_last_block_are_found(small_blocks, tmp_path):
    values = np.random.default_rng(0).normal(size=(200, 2))
    values[:150] = np.nan
    values[198, 1] = -9999
    assert "-9999" in read(tmp_path / "x.npy", values)[1].warnings()[0]
    values[199, 0] = np.inf
    with pytest.raises(InputError, match=r"infinite at \(199, 0\)"):
        read(tmp_path / "x.npy", values)
    with pytest.raises(InputError, match="has no values"):
        read(tmp_path / "x.npy", values * np.nan)


def test_without_a_cache_folder_it_is_read_into_memory(small_blocks, tmp_path, monkeypatch):
    (tmp_path / "taken").touch()
    monkeypatch.setenv("PLANTS_CACHE", str(tmp_path / "taken"))
    split, _ = read(tmp_path / "x.npy", values := np.arange(200, dtype="f4").reshape(100, 2))
    assert map_of(split.series[0]) is None
    assert_array_equal(split.series[0], values)


@pytest.mark.skipif(not Path("/proc/self/smaps").exists(), reason="only Linux lists a map's pages")
def test_the_pages_of_a_long_recording_are_given_back(tmp_path):
    split, _ = read(tmp_path / "x.npy", np.ones((1_500_000, 3), "f4"))
    windows = Stretches.of(split, 5000).as_split().series
    assert sum(window.sum() for window in windows) == 4_500_000
    pattern = rf"^{split.series[0].ctypes.data:x}-.*?^Rss: +(\d+) kB"
    held = re.search(pattern, Path("/proc/self/smaps").read_text(), re.MULTILINE | re.DOTALL)
    assert int(held[1]) < 18_000 / 4
