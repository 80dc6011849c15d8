import gzip
import os
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from plants_lightning.data.lazy_series import MappedArrays
from plants_lightning.datamodules import FileDataModule
from plants_lightning.datamodules.readers import reading
from plants_lightning.datamodules.readers.folders import folder_cache
from plants_lightning.errors import InputError
from tests.datamodules.readers.writers import Reading, noise, write_edf
from tests.miniature import write_record
from tests.support import SMALL_FLAGS, fit_command, plants

COUNT = 9


@pytest.fixture(autouse=True)
def small_batches(monkeypatch, tmp_path):
    monkeypatch.setattr(folder_cache, "_BATCH_MEGABYTES", 0.003)
    monkeypatch.setenv("PLANTS_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "data").mkdir()
    return tmp_path / "data"


@pytest.fixture
def reads(monkeypatch):
    """The number of files in each call of the readers."""
    counts, read = [], reading._read_files

    def counting(files, *args):
        counts.append(len(files))
        return read(files, *args)

    monkeypatch.setattr(reading, "_read_files", counting)
    return counts


def table(number, **columns):
    times = pd.date_range("2024-01-01", periods=30 + number, freq="h")
    values = noise(len(times), 2, seed=number)
    return pd.DataFrame({"time": times, "a": values[:, 0], "b": values[:, 1], **columns}).drop(7)


def classes(path, number):
    table(number, label="xyz"[number // 3]).to_csv(path.with_suffix(".csv"), index=False)


def states(path, number):
    state = np.repeat(["rest", f"walk{number // 5}"], [10, 20 + number])
    table(number, state=state).to_parquet(path.with_suffix(".parquet"))


def packed(path, number):
    path.with_suffix(".csv.gz").write_bytes(gzip.compress(table(number).to_csv().encode()))


def arrays(path, number):
    offset = 1e9 * (number == 8)  # which float32 cannot hold
    np.savez(path, x=noise(2, 40, 3, seed=number) + offset, y=[[0, 1], [1, number % 2]])


def records(path, number):
    write_record(path, noise(100, 3, seed=number))


def edf(path, number):
    write_edf(path.with_suffix(".edf"), {"EEG": np.arange(20.0) + number}, 2)


def fill(folder, write):
    for number in range(COUNT):
        write(folder / f"r{number}", number)
    return folder


@pytest.mark.parametrize("write", [classes, states, packed, arrays, records, edf])
def test_a_cached_folder_reads_as_one_in_memory(folder, reads, write):
    whole = Reading(fill(folder, write), cache=False)
    reads.clear()
    Reading(folder, cache=True)
    assert len(reads) > 1 and sum(reads[1:]) == COUNT  # after a sample
    reads.clear()
    cached = Reading(folder, cache=True)
    assert not reads
    assert isinstance(cached.series, MappedArrays)
    assert (cached.schema, list(cached.ids)) == (whole.schema, list(whole.ids))
    assert bool(cached.warnings) == bool(whole.warnings)
    for name in ("train", "test", "predict"):
        ours, theirs = cached.data.split(name), whole.data.split(name)
        for field in ("series", "times", "labels"):
            expected = getattr(theirs, field, None)
            assert (getattr(ours, field, None) is None) == (expected is None)
            for index, values in enumerate([] if expected is None else expected):
                assert_array_equal(getattr(ours, field)[index], values)


@pytest.mark.parametrize("write", [classes, packed])
def test_the_files_are_counted_once_for_the_whole_folder(folder, write):
    remarks = Reading(fill(folder, write), cache=True).data.notes.lines()
    assert [line for line in remarks if "Files in" in line] == [f"Files in {folder}: {COUNT}."]


def test_warnings_on_each_few_files_are_summed_up(folder):
    warnings = Reading(fill(folder, classes), cache=True).warnings
    assert warnings.count("Gaps in time") == 3
    assert "more warnings like these" in warnings


def test_forecasts_cut_mapped_series_without_reading_them(folder):
    cached, whole = (
        FileDataModule(fill(folder, packed), horizons=2, cache=c) for c in (True, False)
    )
    train = cached.require("train")
    assert isinstance(train.series, MappedArrays)
    assert_array_equal(train.series[3], whole.require("train").series[3])
    assert_array_equal(train.times[3], whole.require("train").times[3])


def test_labels_come_from_a_table_that_may_change(folder, tmp_path):
    labels = tmp_path / "labels.csv"
    for names in ("xxxxyyyyy", "yxyxyxyxy"):
        pd.DataFrame({"file": [f"r{n}" for n in range(COUNT)], "label": list(names)}).to_csv(labels)
        if not any(folder.iterdir()):
            fill(folder, packed)
        assert Reading(folder, cache=True, labels_from=labels).labels == list(names)


def test_changed_files_settings_or_a_damaged_cache_are_read_again(folder, tmp_path):
    first = Reading(fill(folder, records), cache=True).values.copy()
    (first * -1000).round().astype("<i2").tofile(folder / "r0.dat")
    os.utime(folder / "r0.dat", (1, 1))
    assert_array_equal(Reading(folder, cache=True).values, -first)
    (stored,) = (tmp_path / "cache").rglob("arrays.bin")  # the earlier one is gone
    os.truncate(stored, 100)
    assert_array_equal(Reading(folder, cache=True).values, -first)
    assert Reading(folder, cache=True, channels=["II"]).channels == ("II",)


def test_size_decides_unless_the_user_does(folder, monkeypatch):
    fill(folder, classes)
    assert isinstance(Reading(folder).series, list)
    monkeypatch.setattr(folder_cache, "_LEAST_MEGABYTES", 0.001)
    assert isinstance(Reading(folder).series, MappedArrays)
    with pytest.raises(InputError, match=r"max_megabytes.*--data\.cache true"):
        Reading(folder, max_megabytes=0.005)
    assert len(Reading(folder, max_megabytes=0.005, cache=True).series) == COUNT
    assert "only a folder is cached" in Reading(folder / "r0.csv", cache=True).warnings


def test_series_that_run_on_through_the_files_are_never_cut(folder, monkeypatch, tmp_path):
    for day in range(COUNT):
        times = pd.date_range(f"2024-01-0{day + 1}", periods=24, freq="h")
        pd.DataFrame({"id": "pump", "time": times, "a": noise(24)}).to_csv(folder / f"{day}.csv")
    with pytest.raises(InputError, match=r"'pump'.*--data\.cache false"):
        Reading(folder, cache=True)
    assert not list((tmp_path / "cache").rglob("arrays.bin"))
    monkeypatch.setattr(folder_cache, "_LEAST_MEGABYTES", 0.001)
    assert Reading(folder).split.lengths().tolist() == [24 * COUNT]


def test_memory_and_pickles_do_not_grow_with_the_values(folder):
    for number in range(40):
        np.save(folder / f"{number}", np.ones((50_000, 2), np.float32))  # 16 MB in all
    tracemalloc.start()
    split = FileDataModule(folder, cache=True).require("train")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4e6
    assert len(pickle.dumps(split)) < 10_000


def test_fit_test_and_predict_read_the_files_once(folder, reads, tmp_path):
    data = ["--data=FileDataModule", f"--data.path={fill(folder, classes)}", "--data.cache=true"]
    run = ["--trainer.max_steps=2", f"--trainer.default_root_dir={tmp_path}"]
    plants("fit", *data, *SMALL_FLAGS, *run)
    checkpoint = tmp_path / "version_0" / "last.ckpt"
    plants("test", "--ckpt_path", checkpoint)
    plants("predict", "--ckpt_path", checkpoint, *data, "--answers", tmp_path / "answers.csv")
    assert len(pd.read_csv(tmp_path / "answers.csv")) == COUNT
    assert sum(reads[1:]) == COUNT


def test_gaps_are_not_filled_from_a_cache_of_rounded_values(folder):
    for number in range(3):
        table(number).assign(a=lambda rows: np.pi + rows.index).to_csv(folder / f"{number}.csv")
    for task, first in (("none", np.float32(np.pi)), ("imputation", np.pi)):
        data = FileDataModule(folder, task=task, channels=["a"], cache=True)
        assert float(data.require("predict").series[0][0, 0]) == float(first)


@pytest.mark.parametrize("task", ["task=states", "task=anomaly", "horizons=2"])
def test_answers_for_recordings_do_not_depend_on_the_cache(folder, tmp_path, task):
    for number in range(3):
        state = np.repeat(["rest", "walk"] * 3, 40)
        labels = {"state": state} if task == "task=states" else {}
        table(210, **labels).assign(a=noise(239, seed=number)).to_csv(folder / f"{number}.csv")
    answers = []
    for cache in ("true", "false"):
        data = ["--data=FileDataModule", f"--data.path={folder}", f"--data.{task}"]
        checkpoint = fit_command(tmp_path / cache, *data, f"--data.cache={cache}", steps=2)
        plants("predict", "--ckpt_path", checkpoint, "--answers", tmp_path / f"{cache}.csv")
        answers.append(pd.read_csv(tmp_path / f"{cache}.csv"))
    pd.testing.assert_frame_equal(*answers)


@pytest.mark.parametrize("options", [{}, {"resample": "1D", "gaps": "zero"}])
def test_the_calendar_is_cached_with_the_values(folder, options):
    hours = pd.date_range("2024-03-11", periods=24 * 28, freq="h", tz="Europe/Berlin", name="time")
    hours = hours[(hours.hour >= 9) & (hours.hour < 17) & (hours.dayofweek < 5)]
    for index in range(3):
        pd.DataFrame({"a": noise(len(hours), seed=index)}, hours).to_csv(folder / f"{index}.csv")
    plain = Reading(folder, cache=False, **options)
    assert plain.schema.calendar.closed and plain.schema.calendar.zone == "Europe/Berlin"
    for _ in range(2):
        cached = Reading(folder, cache=True, **options)
        assert cached.schema == plain.schema
        assert_array_equal(cached.series[2], plain.series[2])
