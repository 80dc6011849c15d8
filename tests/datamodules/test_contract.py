"""What every public datamodule promises."""

import pickle
import shutil
from itertools import combinations

import numpy as np
import pytest
import torch
from jsonargparse import ArgumentParser

from plants_lightning.data import UNLABELLED, Schema
from plants_lightning.datamodules import TimeSeriesDataModule
from plants_lightning.errors import DatasetNotFoundError

from .zoo import ZOO


@pytest.fixture(scope="module", params=ZOO)
def dataset(request, tmp_path_factory):
    write, make = ZOO[request.param]
    return write(tmp_path_factory.mktemp(request.param)), make


@pytest.fixture
def data(dataset):
    root, make = dataset
    return make(root=root, batch_size=4, crop_length=20)


def own_steps(split):
    return [values[split.start(index) :] for index, values in enumerate(split.series)]


def runs_of_steps(split):
    """Each run of four steps; with noisy values, it marks a place in the data."""
    return {
        values[step : step + 4].tobytes()
        for values in own_steps(split)
        for step in range(len(values) - 3)
        if values[step : step + 4].all()  # HAPT's unlabelled ends are zeros
    }


def test_splits_are_disjoint(data):
    assert data.split("train") and data.split("test")
    splits = filter(None, map(data.split, ("train", "val", "test")))
    for one, other in combinations(map(runs_of_steps, splits), 2):
        assert one and other and not one & other


def test_statistics_see_training_steps_only(data):
    train = np.concatenate(own_steps(data.split("train")), dtype=np.float64)
    everything = np.concatenate([train, *own_steps(data.split("test"))])
    mean, deviation = data.channel_statistics()
    np.testing.assert_allclose(mean, np.nanmean(train, axis=0), atol=1e-9)
    np.testing.assert_allclose(deviation, np.nanstd(train, axis=0))
    assert not np.allclose(mean, np.nanmean(everything, axis=0), atol=1e-6)


@pytest.mark.parametrize("stage", ["train", "val", "test"])
def test_batches_have_the_documented_form(data, stage):
    schema, batch = data.schema, next(iter(getattr(data, f"{stage}_dataloader")()))
    x, y = (batch, None) if schema.task == "forecasting" else batch
    assert x.dtype == torch.float32
    assert len(x) <= 4 and x.shape[2] == len(set(schema.channels))
    if y is not None:
        shapes = {"classification": (), "multilabel": (len(schema.classes),)}
        assert y.shape == (len(x), *shapes.get(schema.task, x.shape[1:2]))
        assert y.dtype == torch.int64
        assert y.min() >= UNLABELLED and y.max() < max(len(schema.classes), 2)


def test_crops_bound_the_length_of_training_batches(data):
    assert data.split("train").lengths().min() > 20
    batches = [b if torch.is_tensor(b) else b[0] for b in data.train_dataloader()]
    assert {x.shape[1] for x in batches} == {20}


def test_predict_gives_whole_series_in_order(data):
    loaded = [row for batch in data.predict_dataloader() for row in batch]
    for row, values in zip(loaded, data.split("predict").series, strict=True):
        np.testing.assert_array_equal(row, values)


def test_labels_and_times_match_their_series(data):
    for split in filter(None, map(data.split, ("train", "val", "test", "predict"))):
        assert len({split.name(index) for index in range(len(split))}) == len(split)
        assert split.labels is None or len(split.labels) == len(split)
        per_step = [split.times, split.labels if data.schema.recording else None]
        for arrays in filter(None, per_step):
            assert list(map(len, arrays)) == split.lengths().tolist()


def test_loader_workers_can_receive_the_data(data):
    crops = data.train_dataloader().dataset
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(crops))[1][0], crops[1][0])


def test_the_schema_fits_a_weights_only_checkpoint(data, tmp_path):
    torch.save(data.schema.to_dict(), tmp_path / "schema.pt")
    assert Schema.from_dict(torch.load(tmp_path / "schema.pt", weights_only=True)) == data.schema


def test_reading_leaves_the_data_folder_alone(dataset, tmp_path):
    root = shutil.copytree(dataset[0], tmp_path / "copy")
    before = {path: path.stat().st_mtime_ns for path in root.rglob("*")}
    data = dataset[1](root=root)
    data.prepare_data()
    assert data.split("train") and data.split("test")
    assert {path: path.stat().st_mtime_ns for path in root.rglob("*")} == before


def test_a_missing_dataset_says_where_to_get_it_and_where_to_put_it(dataset, tmp_path):
    data = dataset[1](root=tmp_path / "absent")
    with pytest.raises(DatasetNotFoundError, match=r"https://.* in that folder") as raised:
        data.setup("fit")
    assert str(tmp_path / "absent") in str(raised.value)
    assert not (tmp_path / "absent").exists()


def test_the_command_line_knows_and_explains_every_argument(data):
    parser = ArgumentParser()
    added = parser.add_class_arguments(type(data), "data")
    assert {"data.root", "data.batch_size", "data.crop_length"} <= set(added)
    assert all(action.help for action in parser._actions if action.dest in added)


@pytest.mark.parametrize(
    ("name", "argument", "text", "value"),
    [
        ("PTBXL", "test_folds", "[9,10]", (9, 10)),
        ("PTBXL", "sampling_rate", "500", 500),
        ("HAR", "val_subjects", "[]", []),
        ("NAB", "series", "*", "*"),
        ("NAB", "series", "[realTweets,speed]", ["realTweets", "speed"]),
        ("ETT", "horizons", "[24]", (24,)),
    ],
)
def test_flags_reach_the_datamodule(name, argument, text, value):
    parser = ArgumentParser(exit_on_error=False)
    parser.add_subclass_arguments(TimeSeriesDataModule, "data")
    flags = ["--data", f"plants_lightning.datamodules.{name}DataModule", f"--data.{argument}", text]
    instantiate = getattr(parser, "instantiate", None) or parser.instantiate_classes
    assert getattr(instantiate(parser.parse_args(flags)).data, argument) == value


def test_data_that_was_read_can_go_to_a_spawned_process(data):
    expected = data.split("train")
    copy = pickle.loads(pickle.dumps(data))
    assert copy.schema == data.schema
    np.testing.assert_array_equal(copy.split("train").series[0], expected.series[0])
