import numpy as np
import pytest
from numpy.testing import assert_array_equal

from plants_lightning.datamodules import ArrayDataModule, FileDataModule
from plants_lightning.errors import InputError

MANY = np.arange(41.0)[:, None, None] * np.ones((1, 6, 1))
LONG = np.arange(100.0)


def splits(module):
    return [module.split(name) for name in ("train", "val", "test")]


def members(split):
    return [int(values[0, 0]) for values in split.series]


def test_labelled_series_are_stratified_disjoint_and_repeatable():
    y = np.repeat([0, 1, 2], [30, 10, 1])
    parts = splits(ArrayDataModule(MANY, y, val_fraction=0.1))
    assert [np.bincount(part.labels).tolist() for part in parts] == [[21, 7, 1], [3, 1], [6, 2]]
    assert sorted(index for part in parts for index in members(part)) == list(range(41))
    assert all(y[members(part)].tolist() == part.labels.tolist() for part in parts)
    assert members(ArrayDataModule(MANY, y).split("test")) == members(parts[2])


def test_a_rare_label_reaches_both_sides():
    y = np.stack([np.ones(41), np.arange(41) < 2], axis=1)
    train, _, test = splits(ArrayDataModule(MANY, y))
    assert train.labels[:, 1].sum() == test.labels[:, 1].sum() == 1


def test_without_a_task_everything_trains():
    train, val, test = splits(ArrayDataModule(MANY))
    assert (len(train), val, test) == (41, None, None)


def test_forecasting_splits_along_time():
    module = ArrayDataModule([LONG, LONG[:50]], horizons=[8, 4])
    train, val, test = splits(module)
    assert module.schema.horizons == (4, 8)
    assert [part.lengths().tolist() for part in (train, val, test)] == [
        [60, 30],
        [80, 40],
        [100, 50],
    ]
    assert (train.starts, val.starts, test.starts) == (None, [60, 30], [80, 40])
    assert module.channel_statistics()[0] == np.r_[LONG[:60], LONG[:30]].mean()


def test_too_short_for_the_horizon():
    with pytest.raises(InputError, match=r"training part has 60 steps.*horizon 58"):
        ArrayDataModule(LONG, horizons=[58]).split("train")
    assert len(ArrayDataModule([LONG, LONG[:2]], horizons=[57]).split("test")) == 2


def test_the_first_half_trains_for_anomalies():
    train, val, test = splits(ArrayDataModule(LONG, LONG == 70))
    assert (len(train.series[0]), len(train.labels[0]), val, test.starts) == (50, 50, None, [50])
    assert np.flatnonzero(test.labels[0]).tolist() == [70]


def test_states_split_by_series_when_there_are_enough():
    states = np.tile(np.arange(6) % 3, (41, 1))
    assert len(ArrayDataModule(MANY[:10], states[:10]).split("test")) == 2
    assert ArrayDataModule(MANY[:2], states[:2]).split("test").starts == [5, 5]


def test_given_test_series_share_the_classes():
    module = ArrayDataModule(MANY[:2], ["b", "c"], x_test=MANY[2:4], y_test=["c", "a"])
    train, _, test = splits(module)
    assert module.schema.classes == ("b", "c", "a")
    assert (train.labels.tolist(), test.labels.tolist()) == ([0, 1], [1, 2])
    assert members(module.split("predict")) == [0, 1]


def test_a_test_file_continues_the_recordings(write, caplog):
    normal = write("id,time,a\n" + "".join(f"p,{t},{t}\nq,{t},-{t}\n" for t in range(4)), "a.csv")
    later = write("A,time,id,anomaly\n-4,4,q,1\n-5,5,q,0\n4,4,p,0\n", "b.csv")
    module = FileDataModule(normal, later)
    train, _, test = splits(module)
    assert module.schema.task == "anomaly"
    assert (train.ids, test.ids, test.starts) == (["p", "q"], ["p", "q"], [4, 4])
    assert_array_equal(test.series[1][:, 0], -np.arange(6))
    assert test.labels[1].tolist() == [-1, -1, -1, -1, 1, 0]
    assert not caplog.text
    write("a,time,id,anomaly\n9,9,q,1\n9,10,q,0\n9,9,p,0\n", "b.csv")
    FileDataModule(normal, later).split("test")
    assert "does not start one step after" in caplog.text
    write("a,time,id,anomaly\n9,9,r,1\n9,10,r,0\n9,9,p,0\n", "b.csv")
    with pytest.raises(InputError, match="must continue the training series"):
        FileDataModule(normal, later).split("test")


def test_label_sets_that_are_all_empty_are_refused(load):
    rows = "".join(f"{name},{step},[]\n" for name in "pqrst" for step in (3, 1, 2))
    with pytest.raises(InputError, match="empty set of labels"):
        load(f"id,a,label\n{rows}", task="multilabel").require("train")


def states_of(length, labelled):
    steps = np.arange(length)
    return np.where(np.isin(steps, labelled), np.array(["a", "b"])[steps // 10 % 2], None)


@pytest.mark.parametrize("labelled", [range(100), range(900, 1000), range(400, 500)])
def test_a_recording_is_held_out_by_its_labels_and_the_rest_still_pretrains(labelled):
    x = np.arange(1000.0)[None, :, None]
    module = ArrayDataModule(x, [states_of(1000, labelled)], task="states")
    train, test = module.split("train"), module.split("test")
    assert (train.labels[0] >= 0).sum() == 80
    assert (test.labels[0][test.start(0) :] >= 0).sum() == 20
    pretrained_on = np.concatenate(list(module.pretraining_split().series))
    assert sorted(set(range(1000)) - set(pretrained_on.ravel())) == list(labelled)[80:]


@pytest.mark.parametrize("count", [1, 5])
def test_recordings_without_labels_are_not_what_is_tested_on(count):
    y = [states_of(100, range(100 * (index < count))) for index in range(20)]
    x = np.random.default_rng(0).normal(size=(20, 100, 1))
    test = ArrayDataModule(x, y, task="states").split("test")
    own = [labels[test.start(index) :] for index, labels in enumerate(test.labels)]
    assert (np.concatenate(own) >= 0).sum() == 20 * count
