"""A series without a label trains the encoders, and is never tested on."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from plants_lightning.data import UNLABELLED
from plants_lightning.datamodules import ArrayDataModule, FileDataModule
from plants_lightning.datamodules.inspection import describe

COUNT, EMPTY = 20, 10
X = np.arange(COUNT)[:, None, None] + np.linspace(0, 0.5, 4)[:, None]
NUMBERS = list(np.arange(10) + 0.5)


def table(**per_series):
    """The first `EMPTY` series have empty cells."""
    series = pd.DataFrame({name: [None] * EMPTY + cells for name, cells in per_series.items()})
    rows = series.loc[series.index.repeat(4)]
    return rows.assign(id=rows.index, x=X.ravel())


def numbers(series):
    return [int(values[0, 0]) for values in series]


def assert_only_train(data, task, unknown):
    train, test = data.require("train"), data.require("test")
    assert data.schema.task == task
    assert numbers(train.series)[:EMPTY] == list(range(EMPTY))
    assert_array_equal(train.labels[:EMPTY], [unknown] * EMPTY)
    assert len(test) == 2 and min(numbers(test.series)) >= EMPTY
    assert (test.labels >= 0).all()
    trained = [number for x, _ in data.train_dataloader() for number in numbers(x)]
    assert sorted(trained) == numbers(train.series)


@pytest.mark.parametrize(
    ("columns", "options", "task", "unknown"),
    [
        ({"label": ["a", "b"] * 5}, {}, "classification", UNLABELLED),
        ({"label": ["a;b", "[]"] * 5}, {}, "multilabel", [UNLABELLED] * 2),
        (
            {"a": [1, 0] * 5, "b": [1, None] * 5},
            {"label_columns": ["a", "b"]},
            "multilabel",
            [UNLABELLED] * 2,
        ),
        ({"target": NUMBERS}, {}, "regression", [np.nan]),
    ],
)
def test_empty_cells(load, columns, options, task, unknown):
    assert_only_train(load(table(**columns).to_csv(index=False), **options), task, unknown)


@pytest.mark.parametrize(
    ("y", "task", "unknown"),
    [
        ([None] * EMPTY + ["a", "b"] * 5, "classification", UNLABELLED),
        ([None] * EMPTY + [{"a", "b"}, set()] * 5, "multilabel", [UNLABELLED] * 2),
        ([np.nan] * EMPTY + [["a", "b"], []] * 5, "multilabel", [UNLABELLED] * 2),
        ([[np.nan] * 2] * EMPTY + [[1, 1], [0, 0]] * 5, "multilabel", [UNLABELLED] * 2),
        ([np.nan] * EMPTY + NUMBERS, "regression", [np.nan]),
    ],
)
def test_unknown_entries_of_y(y, task, unknown):
    assert_only_train(ArrayDataModule(X, y), task, unknown)


def test_parquet_tells_an_empty_list_from_a_missing_one(tmp_path):
    table(label=[["a", "b"], []] * 5).to_parquet(tmp_path / "a.parquet", index=False)
    labels = FileDataModule(tmp_path / "a.parquet").require("predict").labels
    assert labels[9:12].tolist() == [[-1, -1], [1, 1], [0, 0]]


def test_columns_that_only_tick_their_labels_have_no_unknown_series(load):
    content = table(a=[1, None] * 5, b=[1, 1] * 5).to_csv(index=False)
    labels = load(content, label_columns=["a", "b"]).require("predict").labels
    assert labels[9:12].tolist() == [[0, 0], [1, 1], [0, 1]]


def test_unknown_sets_are_reported(load, caplog):
    report = describe(load(table(label=["a;b", "[]"] * 5).to_csv(index=False)))
    assert "a 5 (25.0%) b 5 (25.0%) (no label) 10 (50.0%)" in " ".join(report.split())
    assert "write []" not in caplog.text


def test_empty_cells_are_empty_sets_in_a_file_that_has_no_other_way_to_write_them(load, caplog):
    labels = load(table(label=["a;b", "b"] * 5).to_csv(index=False)).require("predict").labels
    assert labels[9:12].tolist() == [[0, 0], [1, 1], [0, 1]]
    assert "--data.unlabelled_path" in caplog.text


def test_unknown_sets_stay_unknown_among_more_classes():
    data = ArrayDataModule(X[:2], [None, {"a"}], x_test=X[:1], y_test=[{"b"}])
    assert data.require("train").labels.tolist() == [[-1, -1], [1, 0]]


def test_each_target_reaches_both_sides_if_series_have_only_some():
    y = np.column_stack([np.arange(COUNT) + 0.5, [1, 2] + [np.nan] * 18])
    data = ArrayDataModule(X, y)
    known = [(~np.isnan(data.require(name).labels[:, 1])).sum() for name in ("train", "test")]
    assert known == [1, 1]
