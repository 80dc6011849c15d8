import numpy as np
import pytest

from plants_lightning.data import Schema
from plants_lightning.datamodules import UEADataModule
from plants_lightning.errors import DatasetNotFoundError, InputError
from tests.datamodules.zoo import replace
from tests.miniature import UEA_CLASSES, write_uea


def test_both_formats_give_the_same_dataset(tmp_path):
    ts = UEADataModule("Waves", write_uea(tmp_path / "ts"))
    arff = UEADataModule("Waves", write_uea(tmp_path / "arff", suffix=".arff") / "Waves")
    assert ts.schema == arff.schema
    assert (ts.schema.classes, ts.schema.named, ts.split("val")) == (UEA_CLASSES, False, None)
    assert ts.split("test").series.shape == (18, 48, 2)
    np.testing.assert_array_equal(ts.split("test").series, arff.split("test").series)
    assert arff.split("test").labels.tolist() == [0, 1, 2] * 6


def test_test_labels_follow_the_classes_of_the_training_file(tmp_path):
    test_file = write_uea(tmp_path) / "Waves" / "Waves_TEST.ts"
    replace(test_file, "Slow Banana fast", "FAST Slow Banana Other")
    assert UEADataModule("Waves", tmp_path).split("test").labels.tolist() == [0, 1, 2] * 6
    replace(test_file, ":Slow", ":Other")
    with pytest.raises(InputError, match="class 'Other'"):
        UEADataModule("Waves", tmp_path).split("test")


def test_fitting_does_not_need_the_test_file(tmp_path):
    (write_uea(tmp_path) / "Waves" / "Waves_TEST.ts").unlink()
    data = UEADataModule("Waves", tmp_path)
    data.setup("fit")
    assert len(data.train_dataloader()) and len(data.val_dataloader())
    with pytest.raises(DatasetNotFoundError, match=r"Waves_TEST\.ts"):
        data.split("test")


def test_files_with_different_channels_are_refused(tmp_path):
    other = write_uea(tmp_path / "other", channels=3) / "Waves" / "Waves_TEST.ts"
    other.replace(write_uea(tmp_path) / "Waves" / "Waves_TEST.ts")
    with pytest.raises(InputError, match="3 channels and its training file 2"):
        UEADataModule("Waves", tmp_path).split("test")


def test_an_unset_root_finds_the_sets_that_come_with_aeon():
    motions = UEADataModule("BasicMotions")
    assert motions.schema.classes == ("Standing", "Running", "Walking", "Badminton")
    assert motions.split("train").series[0, 2, 0] == pytest.approx(-0.903497)
    vowels = UEADataModule("JapaneseVowels")
    assert [vowels.split(name).lengths().max() for name in ("train", "test")] == [26, 29]
    assert UEADataModule("GunPoint").split("test").series.shape == (150, 150, 1)


def write_set(root, train, test):
    for part, text in (("TRAIN", train), ("TEST", test)):
        (root / f"Own_{part}.ts").write_text(text)
    return UEADataModule("Own", root)


def test_a_set_with_targets_is_regression(tmp_path):
    header = "@targetLabel true\n@data\n"
    data = write_set(tmp_path, header + "1,2:-0.1\n3,4:7\n", header + "5,6:2e3\n")
    assert data.schema == Schema(
        "regression", ("channel_0",), named=False, target_names=("target",)
    )
    np.testing.assert_array_equal(data.split("train").labels, [[-0.1], [7]], strict=True)
    assert data.split("test").labels.tolist() == [[2000]]
    assert data.split("test").series.tolist() == [[[5], [6]]]


@pytest.mark.parametrize(
    ("test", "message"),
    [
        ("@classLabel true 1\n@data\n1,2:1\n", "classes and the other regression targets"),
        ("@classLabel false\n@data\n1,2\n", "no class labels or targets"),
    ],
)
def test_a_test_file_without_the_targets_is_refused(tmp_path, test, message):
    with pytest.raises(InputError, match=message):
        write_set(tmp_path, "@targetLabel true\n@data\n1,2:1\n", test).split("test")


@pytest.mark.parametrize(
    ("name", "train", "test", "shape", "last"),
    [
        ("CardanoSentiment", 74, 33, (24, 2), -0.008),
        ("Covid3Month", 140, 61, (84, 1), 0.005509641873278237),
        ("FloodModeling1", 471, 202, (266, 1), 0.431),
    ],
)
def test_real_regression_sets(real_data, name, train, test, shape, last):
    data = UEADataModule(name, real_data("tser", name))
    assert data.split("train").series.shape == (train, *shape)
    assert data.split("train").labels[-1].tolist() == [last]
    assert data.split("test").labels.shape == (test, 1)


@pytest.mark.parametrize(
    ("name", "message"),
    [("natops", "Did you mean NATOPS"), ("floodmodeling1", "Did you mean FloodModeling1")],
)
def test_unusable_names_are_explained(name, message):
    with pytest.raises(InputError, match=message):
        UEADataModule(name).setup("fit")


@pytest.mark.parametrize(
    ("name", "train", "test", "steps", "channels", "classes"),
    [
        ("ERing", 30, 270, 65, 4, 6),
        ("Libras", 180, 180, 45, 2, 15),
        ("NATOPS", 180, 180, 51, 24, 6),
        ("Epilepsy", 137, 138, 206, 3, 4),
        ("Handwriting", 150, 850, 152, 3, 26),
    ],
)
def test_real_sets_have_their_published_sizes(
    real_data, name, train, test, steps, channels, classes
):
    data = UEADataModule(name, real_data("uea", name))
    assert data.split("train").series.shape == (train, steps, channels)
    assert len(data.split("test")) == test
    assert set(data.split("test").labels) == set(range(classes))


def test_a_label_budget_keeps_the_first_labels_of_each_class_and_every_series(tmp_path):
    whole = UEADataModule("Waves", write_uea(tmp_path))
    few = UEADataModule("Waves", tmp_path, labels_per_class=2)
    count = len(whole.split("train"))
    assert few.split("train").labels.tolist() == [0, 1, 2] * 2 + [-1] * (count - 6)
    np.testing.assert_array_equal(few.split("train").series, whole.split("train").series)
    np.testing.assert_array_equal(few.split("test").labels, whole.split("test").labels)
    with pytest.raises(InputError, match="needs classes"):
        UEADataModule("Covid3Month", labels_per_class=2).split("train")
