import logging
import mmap
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from plants_lightning.datamodules import PTBXLDataModule
from plants_lightning.datamodules.public import record_cache
from plants_lightning.datamodules.public.ptbxl_labels import read_catalogue
from plants_lightning.errors import InputError
from tests.datamodules.zoo import replace
from tests.miniature import LEADS, write_ptbxl, write_record


@pytest.fixture(scope="module")
def shared_root(tmp_path_factory):
    return write_ptbxl(tmp_path_factory.mktemp("ptbxl"), rates=(100, 500))


@pytest.fixture
def root(tmp_path):
    return write_ptbxl(tmp_path / "data", records=8)


@pytest.fixture
def reads(monkeypatch):
    """The names of the records that were read from the source."""
    names, read = [], record_cache.read_record
    monkeypatch.setattr(record_cache, "read_record", lambda p: names.append(p.name) or read(p))
    return names


def ids(split):
    return [int(name) for name in split.ids] if split else []


@pytest.mark.parametrize(
    ("task", "expected"),
    [
        ("diagnostic", {"1": "NORM", "2": "IMI", "3": "ASMI NDT"}),
        ("form", {"2": "PVC", "3": "NDT", "4": "PVC"}),
        ("rhythm", {"1": "SR", "2": "AFIB", "3": "SR", "4": "AFIB"}),
        ("subclass", {"1": "NORM", "2": "IMI", "3": "AMI STTC"}),
        ("superclass", {"1": "NORM", "2": "MI", "3": "MI STTC"}),
        ("all", {"1": "NORM SR", "2": "AFIB IMI PVC", "3": "ASMI NDT SR", "4": "AFIB PVC"}),
    ],
)
def test_each_task_has_its_labels_and_drops_the_rest(shared_root, task, expected, caplog):
    data = PTBXLDataModule(shared_root, task, test_folds=[1])
    with caplog.at_level(logging.INFO, "plants_lightning"):
        test, classes = data.split("test"), np.array(data.schema.classes)
    names = [" ".join(classes[row == 1]) for row in test.labels]
    assert dict(zip(test.ids, names, strict=True)) == expected
    without = 4 - len(expected)  # in each of the ten folds
    assert f"{8 * without} pretrain, {2 * without} are dropped" in caplog.text


def test_records_of_the_training_folds_pretrain_without_a_label(shared_root):
    data = PTBXLDataModule(shared_root, "form", test_folds=[2])
    train, whole = data.split("train"), data.pretraining_split()
    assert ids(whole) == [*ids(train), 1, 9, 13, 17, 21, 25, 29, 37]
    assert (len(train), whole.labels, set(whole.lengths())) == (24, None, {100})
    stored = np.fromfile(shared_root / "records100/00000/00037_lr.dat", "<i2")
    np.testing.assert_allclose(whole.series[31], stored.reshape(100, 12) / 1000, rtol=1e-6)
    assert len(pickle.dumps(whole.series)) < whole.series[0].nbytes


def test_a_held_out_patient_does_not_pretrain(root):
    def unlabelled():
        return ids(PTBXLDataModule(root, "form", test_folds=[2]).pretraining_split())[3:]

    assert unlabelled() == [1]
    replace(root / "ptbxl_database.csv", "1,100.0,", "1,105.0,")
    assert unlabelled() == []


def test_the_random_split_pretrains_on_its_training_records_alone(shared_root):
    data = PTBXLDataModule(shared_root, "form", split="random")
    assert ids(data.pretraining_split()) == ids(data.split("train"))


@pytest.mark.parametrize(("rate", "ending"), [(100, "lr"), (500, "hr")])
def test_each_id_has_its_own_signal_in_millivolts(shared_root, rate, ending):
    data = PTBXLDataModule(shared_root, "form", sampling_rate=rate)
    test = data.split("test")
    assert (test.series.shape, data.schema.channels) == ((3, rate, 12), LEADS)
    for number, values in zip(ids(test), test.series, strict=True):
        stored = np.fromfile(shared_root / f"records{rate}/00000/{number:05d}_{ending}.dat", "<i2")
        np.testing.assert_allclose(values, stored.reshape(rate, 12) / 1000, rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({}, [range(1, 33), range(33, 37), range(37, 41)]),
        ({"test_folds": [9, 10]}, [range(1, 33), [], range(33, 41)]),
        ({"val_folds": []}, [range(1, 37), [], range(37, 41)]),
        ({"val_folds": [1]}, [range(5, 37), range(1, 5), range(37, 41)]),
    ],
)
def test_folds(shared_root, arguments, expected):
    data = PTBXLDataModule(shared_root, "all", **arguments)
    assert [ids(data.split(n)) for n in ("train", "val", "test")] == list(map(list, expected))


def test_the_random_split_follows_its_seed(shared_root):
    def splits(seed):
        data = PTBXLDataModule(shared_root, "all", split="random", split_seed=seed)
        return [ids(data.split(name)) for name in ("train", "val", "test")]

    assert list(map(len, splits(0))) == [25, 7, 8]
    assert sorted(np.concatenate(splits(0))) == list(range(1, 41))
    assert splits(0) == splits(0) != splits(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"task": "shape"}, "task must be one of"),
        ({"test_folds": [11]}, "got 11"),
        ({"val_folds": [10]}, "Fold 10 is in both"),
        ({"test_folds": range(1, 11)}, "left to train on"),
        ({"split": "random", "test_folds": [1]}, "uses no folds"),
    ],
)
def test_bad_settings_are_refused(shared_root, arguments, message):
    with pytest.raises(InputError, match=message):
        PTBXLDataModule(shared_root, **arguments).setup("fit")


def test_one_of_many_builds_the_cache_and_all_tasks_share_it(root, reads):
    with ThreadPoolExecutor() as pool:
        tasks = ("form", "rhythm", "all")
        list(pool.map(lambda task: PTBXLDataModule(root, task).prepare_data(), tasks))
    PTBXLDataModule(root).setup("fit")
    assert reads.count("00005_lr") == 1


def test_the_cache_is_rebuilt_when_cut_short_or_out_of_date(root, tmp_path):
    def last_record():
        return PTBXLDataModule(root, "all", cache_dir=tmp_path / "cache").split("train").series[7]

    original = last_record().copy()
    (cache,) = tmp_path.glob("cache/*/*.f32")
    cache.write_bytes(cache.read_bytes()[:-4])
    np.testing.assert_array_equal(last_record(), original)
    write_record(root / "records100/00000/00008_lr", np.full((100, 12), 2.0))
    assert (last_record() == 2).all()
    assert len(list(tmp_path.glob("cache/*/*.f32"))) == 1


def test_a_missing_record_is_named_or_skipped_on_request(root, caplog):
    second = PTBXLDataModule(root, "all").split("train").series[1].copy()
    (root / "records100/00000/00001_lr.dat").unlink()
    with pytest.raises(InputError, match=r"1 of the 8 .*00001_lr.*skip_missing"):
        PTBXLDataModule(root).setup("fit")
    train = PTBXLDataModule(root, "all", skip_missing=True).split("train")
    assert ids(train) == list(range(2, 9)) and "dropped" in caplog.text
    np.testing.assert_array_equal(train.series[0], second)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda record: Path(f"{record}.dat").write_bytes(b"0" * 240), "is truncated"),
        (lambda record: write_record(record, np.ones((60, 12))), "has 60 samples"),
        (lambda record: replace(Path(f"{record}.hea"), "V6", "V9"), "has .*V9"),
    ],
)
def test_a_bad_record_is_named_and_leaves_no_cache(root, tmp_path, damage, message):
    damage(root / "records100/00000/00006_lr")
    with pytest.raises(InputError, match=f"00006_lr {message}"):
        PTBXLDataModule(root, cache_dir=tmp_path / "cache").prepare_data()
    assert not list(tmp_path.glob("cache/*/*.f32"))


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("ptbxl_database.csv", "'NORM'", "'NEW'", "Record 1 .*'NEW'"),
        ("ptbxl_database.csv", "{'NORM'", "'NORM'", "Record 1 .*not of the form"),
        ("ptbxl_database.csv", "\n2,", "\n1,", "repeats an ecg_id"),
        ("scp_statements.csv", ",MI,AMI", ",mi,AMI", "both 'MI' and 'mi'"),
    ],
)
def test_bad_tables_are_refused(root, file, old, new, message):
    replace(root / file, old, new)
    with pytest.raises(InputError, match=message):
        PTBXLDataModule(root, "superclass").setup("fit")


def test_tables_saved_again_give_the_same_labels(root):
    expected = read_catalogue(root, "subclass", 100)
    for path in root.glob("*.csv"):
        table = pd.read_csv(path).rename(columns={"Unnamed: 0": ""})
        table.iloc[:, ::-1].to_csv(path, sep=";", decimal=",", encoding="utf-16")
    found = read_catalogue(root, "subclass", 100)
    assert (found.classes, found.ids) == (expected.classes, expected.ids)
    np.testing.assert_array_equal(found.labels, expected.labels)


def test_a_pickled_view_holds_no_signals(shared_root):
    series = PTBXLDataModule(shared_root).split("train").series
    assert len(pickle.dumps(series)) < series[0].nbytes
    np.testing.assert_array_equal(series[np.array([5, 2])][1], series[2])


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="needs Linux")
def test_reading_a_cache_does_not_keep_it_in_memory(tmp_path):
    def resident_bytes():
        return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE

    with (tmp_path / "cache").open("wb") as file:
        file.truncate(2000 * 5000 * 12 * 4)
    series = record_cache.MappedSeries(tmp_path / "cache", (5000, 12), np.arange(2000))
    before = resident_bytes()
    assert not any(values.max() for values in series)
    assert resident_bytes() - before < 100e6


def test_the_real_tables_give_the_published_counts(real_data, tmp_path):
    folder = real_data("ptb-xl", "ptbxl_database.csv", "scp_statements.csv")
    # A subset of the records may keep the whole table beside its own, under a longer name.
    whole = [path for path in folder.glob("ptbxl_database*.csv") if len(pd.read_csv(path)) == 21837]
    if not whole:
        pytest.skip("the published counts need the whole table of PTB-XL 1.0.1 in PLANTS_DATA")
    shutil.copy(whole[0], tmp_path / "ptbxl_database.csv")
    shutil.copy(folder / "scp_statements.csv", tmp_path)
    counts = {"form": (8988, 19), "rhythm": (21066, 12), "superclass": (21430, 5)}
    for task, expected in counts.items():
        labels = read_catalogue(tmp_path, task, 100).labels
        assert (labels.any(axis=1).sum(), labels.shape[1]) == expected


def test_the_first_five_real_records(real_data, tmp_path):
    """From a copy, since the whole set at 500 Hz would fill a cache of 5 GB."""
    records = [f"records500/00000/{n:05d}_hr.{end}" for n in range(1, 6) for end in ("hea", "dat")]
    files = ["ptbxl_database.csv", "scp_statements.csv", *records]
    folder = real_data("ptb-xl", *files)
    (tmp_path / "records500/00000").mkdir(parents=True)
    for name in files:
        shutil.copy(folder / name, tmp_path / name)
    data = PTBXLDataModule(tmp_path, sampling_rate=500, skip_missing=True)
    train = data.split("train")
    assert (train.series.shape, len(data.schema.classes)) == ((5, 5000, 12), 44)
    assert [data.schema.classes[index] for index in np.flatnonzero(train.labels[0])] == ["NORM"]
    np.testing.assert_allclose(train.series[0][0, :2], [-0.115, -0.05], rtol=1e-6)
