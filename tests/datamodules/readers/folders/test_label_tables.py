"""Labels and groups from a table beside the data, or from subfolders."""

import numpy as np
import pytest

from plants_lightning.errors import InputError
from plants_lightning.storage.run_folders import with_absolute_paths
from tests.datamodules.readers.writers import Reading, lines, noise
from tests.miniature import write_record

NAMES = [f"r{index}" for index in range(12)]
KINDS = ["sick", "well"] * 6
PATIENTS = [f"p{index // 2}" for index in range(12)]


@pytest.fixture
def folder(write, tmp_path):
    for index, name in enumerate(NAMES):
        write("a,b\n" + lines(noise(8, 2, seed=index)), f"data/{name}.csv")
    return tmp_path / "data"


@pytest.mark.parametrize("spelling", ["{}", "{}.csv", "data/{}.csv", "C:\\study\\data\\{}.csv"])
@pytest.mark.parametrize("header", ["file,diagnosis\n", ""])
def test_a_table_names_the_files_in_any_order(write, folder, spelling, header):
    rows = [[spelling.format(name), kind] for name, kind in zip(NAMES, KINDS, strict=True)]
    read = Reading(folder, labels_from=write(header + lines(rows[::-1]), "table.csv"))
    assert (read.ids, read.labels) == (NAMES, KINDS)


def test_a_table_inside_the_folder_is_no_series_and_its_flag_is_suggested(write, folder):
    table = write(
        "file,age,label\n" + lines(zip(NAMES[1:], range(30, 41), KINDS[1:], strict=True)),
        "data/labels.csv",
    )
    read = Reading(folder)
    assert read.ids == NAMES
    assert f"--data.labels_from {table}" in read.warnings
    read = Reading(folder, labels_from=table)
    assert read.labels == [None, *KINDS[1:]]
    assert "no row for 'r0'" in read.warnings
    ages = Reading(folder, labels_from=table, target_column="age").split.labels
    assert ages[1:, 0].tolist() == list(range(30, 41))


def test_a_table_that_leaves_doubt_or_names_nothing(write, folder):
    table = write("file,u,v\n" + lines(zip(NAMES, KINDS, PATIENTS, strict=True)), "table.csv")
    with pytest.raises(InputError, match=r"'u', 'v' could hold the labels"):
        Reading(folder, labels_from=table)
    schema = Reading(folder, labels_from=table, label_column="u").schema
    other = write("file,u\nx,sick\ny,well\n", "other.csv")
    with pytest.raises(InputError, match="names like 'r0'"):
        Reading(folder, labels_from=other)
    assert "The labels were ignored" in Reading(folder, schema, labels_from=other).warnings


def test_a_run_records_the_table_by_its_whole_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for given, recorded in (("t.csv", str(tmp_path.resolve() / "t.csv")), ("folders", "folders")):
        config = with_absolute_paths({"init_args": {"labels_from": given}})
        assert config["init_args"]["labels_from"] == recorded


def sides(read, subject_of):
    parts = (read.data.split(name) for name in ("train", "val", "test"))
    return [{subject_of(name) for name in part.ids} for part in parts if part]


def test_patients_stay_on_one_side(write, tmp_path):
    for name in NAMES:
        write_record(tmp_path / name, np.ones((8, 2)))
    table = write(
        "record,patient,label\n" + lines(zip(NAMES, PATIENTS, KINDS, strict=True)), "t.csv"
    )
    read = Reading(tmp_path, labels_from=table, group_column="patient", val_fraction=0.2)
    train, val, test = sides(read, dict(zip(NAMES, PATIENTS, strict=True)).get)
    assert (len(train), len(val), len(test), len(train | val | test)) == (4, 1, 1, 6)


def test_subfolders_give_classes_and_subjects(write, tmp_path):
    for index, (patient, kind) in enumerate(zip(PATIENTS, KINDS, strict=True)):
        write("a\n" + lines(noise(8, 1, seed=index)), f"{patient}/{kind}/take.csv")
    with pytest.raises(InputError, match="'folder_1', 'folder_2' could hold"):
        Reading(tmp_path, labels_from="folders")
    read = Reading(tmp_path, labels_from="folders", group_column="folder_1")
    assert read.labels == KINDS
    train, test = sides(read, lambda name: name.split("/")[0])
    assert test and not train & test
    assert Reading(tmp_path / "p0", labels_from="folders").labels == ["sick", "well"]


def test_a_column_of_the_data_gives_the_groups(write):
    rows = [[i // 4, 7 + i // 8, KINDS[i // 4], x] for i, x in enumerate(noise(48))]
    path = write("trial_id,who,label,a\n" + lines(rows))
    read = Reading(path, group_column="who")
    train, test = sides(read, lambda name: int(name) // 2)
    assert read.channels == ("a",)
    assert test and not train & test
    overlapping = Reading(path, group_column="who", test_path=path).data
    overlapping.split("test")
    assert "in the held-out data too" in " ".join(overlapping.notes.warnings())
