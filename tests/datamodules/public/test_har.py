import shutil

import numpy as np
import pytest

from plants_lightning.datamodules import HARDataModule
from plants_lightning.datamodules.public.har import OFFICIAL_TEST_SUBJECTS
from plants_lightning.datamodules.public.har_layouts import FeatureLayout
from plants_lightning.errors import InputError
from tests.datamodules.zoo import edit_lines, replace
from tests.miniature import ACTIVITIES, write_hapt, write_uci_har


def subjects(data):
    splits = map(data.split, ("train", "val", "test"))
    return [sorted({int(name[-2:]) for name in split.ids}) if split else [] for split in splits]


@pytest.mark.parametrize(("transitions", "second", "classes"), [(True, 6, 12), (False, -1, 6)])
def test_hapt_labels_count_from_one_and_include_both_ends(tmp_path, transitions, second, classes):
    data = HARDataModule(write_hapt(tmp_path), transitions=transitions)
    train = data.split("train")
    expected = np.repeat([-1, 0, second, 3, 4, -1], [10, 100, 100, 100, 100, 10])
    np.testing.assert_array_equal(train.labels[0], expected)
    assert data.schema.classes == ACTIVITIES[:classes]
    files = [tmp_path / f"RawData/{kind}_exp01_user01.txt" for kind in ("acc", "gyro")]
    np.testing.assert_allclose(train.series[0], np.hstack(list(map(np.loadtxt, files))), rtol=1e-6)


@pytest.mark.parametrize("write", [write_hapt, write_uci_har])
@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({}, [[1, 3], [5], [2, 4]]),
        ({"val_subjects": []}, [[1, 3, 5], [], [2, 4]]),
        ({"test_subjects": [1, 2], "val_subjects": [3]}, [[4, 5], [3], [1, 2]]),
    ],
)
def test_splits_are_by_subject(tmp_path, write, arguments, expected):
    assert subjects(HARDataModule(write(tmp_path), **arguments)) == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"test_subjects": [6]}, "no data for subject 6"),
        ({"val_subjects": [2]}, "Subject 2 is both"),
        ({"val_subjects": [1, 3, 5]}, "left to train on"),
        ({"source": "raw"}, "source must be one of"),
    ],
)
def test_bad_settings_are_refused(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        HARDataModule(write_hapt(tmp_path), **arguments).setup("fit")


def test_auto_takes_the_first_complete_source_below_root(tmp_path):
    hapt, uci = write_hapt(tmp_path / "HAPT"), write_uci_har(tmp_path / "UCI HAR Dataset")
    assert HARDataModule(tmp_path).schema.channels[0] == "acc_x"
    shutil.rmtree(hapt / "RawData")
    assert HARDataModule(tmp_path).schema.channels[0] == "mean()-X"
    (uci / "test/X_test.txt").unlink()
    assert HARDataModule(tmp_path).schema.channels[0] == "body_acc_x"


def test_two_copies_below_root_are_not_chosen_between(tmp_path):
    write_hapt(tmp_path / "new"), write_hapt(tmp_path / "old")
    with pytest.raises(InputError, match="several copies of the dataset: new, old"):
        HARDataModule(tmp_path).setup("fit")


def test_features_are_joined_by_subject_under_unique_names(tmp_path):
    data = HARDataModule(write_uci_har(tmp_path))
    assert data.schema.channels == ("mean()-X", "mean()-Y", "bands()-1,8#3", "bands()-1,8#4")
    test, rows = data.split("test"), np.loadtxt(tmp_path / "test/X_test.txt")
    np.testing.assert_allclose(test.series[1], rows[45:], rtol=1e-6)
    np.testing.assert_array_equal(test.labels[1], np.repeat([4, 3, 0], 15))


def test_inertial_windows_give_each_sample_once(tmp_path):
    test = HARDataModule(write_uci_har(tmp_path), "inertial").split("test")
    windows = np.loadtxt(tmp_path / "test/Inertial Signals/total_acc_z_test.txt", np.float32)[:45]
    assert test.series[0][:, -1].tolist() == list(dict.fromkeys(windows.ravel().tolist()))
    np.testing.assert_array_equal(test.labels[0], np.repeat([4, 3, 0], 8 * 16))


@pytest.mark.parametrize(
    ("write", "file", "change", "message"),
    [
        (write_hapt, "RawData/gyro_exp01_user01.txt", lambda x: x[:-1], "419 rows and acc_"),
        (write_hapt, "RawData/acc_exp01_user01.txt", lambda x: [*x, "1 2"], "Line 421 of .*acc_"),
        (write_hapt, "RawData/acc_exp01_user01.txt", lambda x: ["1 x 2", *x], "Line 1 .*'1 x 2'"),
        (write_hapt, "RawData/labels.txt", lambda x: [*x, "1 1 1 415 421"], "415 to 421"),
        (write_hapt, "RawData/labels.txt", lambda x: [*x, "1 1 13 1 2"], "activity 13"),
        (write_hapt, "activity_labels.txt", lambda x: x[1:], "not numbered 1 to 11"),
        (write_uci_har, "train/X_train.txt", lambda x: x[:-1], "134 rows and subject_train"),
        (write_uci_har, "train/y_train.txt", lambda x: x[:-1], "134 rows and subject_train"),
    ],
)
def test_damaged_files_are_named(tmp_path, write, file, change, message):
    edit_lines(write(tmp_path) / file, change)
    with pytest.raises(InputError, match=message):
        HARDataModule(tmp_path).split("train")


def test_fitting_does_not_read_the_test_subjects(tmp_path):
    replace(write_hapt(tmp_path) / "RawData/acc_exp02_user02.txt", "0", "x")
    data = HARDataModule(tmp_path)
    assert len(data.train_dataloader()) and len(data.val_dataloader())
    with pytest.raises(InputError, match="acc_exp02_user02"):
        data.split("test")


def test_real_hapt_of_the_first_ten_users(real_data, tmp_path):
    folder = real_data("har/HAPT", "RawData/acc_exp21_user10.txt")
    later_users = shutil.ignore_patterns(*(f"*_user{user}.txt" for user in range(11, 31)))
    data = HARDataModule(shutil.copytree(folder, tmp_path / "HAPT", ignore=later_users))
    assert subjects(data) == [[1, 3, 5, 6, 7], [8], [2, 4, 9, 10]]
    labels = data.split("train").labels[0]
    assert (len(labels), data.schema.classes) == (20598, ACTIVITIES)
    assert labels[[248, 249, 1231, 1232]].tolist() == [-1, 4, 4, 6]


def test_real_uci_har_names_and_subjects(real_data):
    layout = FeatureLayout(real_data("har/UCI HAR Dataset"))
    assert len(set(layout.channels)) == 561
    assert set(layout.row_subjects["test"]) == set(OFFICIAL_TEST_SUBJECTS)
