import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_array_equal

from plants_lightning.datamodules import ArrayDataModule
from plants_lightning.errors import InputError

X = np.arange(96, dtype=np.float32).reshape(4, 8, 3)
STEPS = np.arange(32).reshape(4, 8)


@pytest.mark.parametrize(
    ("x", "options", "expected"),
    [
        (X, {}, X),
        (X.astype(np.int16), {}, X),
        (X.tolist(), {}, X),
        (torch.tensor(X, dtype=torch.bfloat16, requires_grad=True), {}, X),
        (list(torch.tensor(X)), {}, X),
        (X[0], {}, X[:1]),
        (X[0, :, 0].tolist(), {}, X[:1, :, :1]),
        (X.swapaxes(1, 2), {"layout": "channels_first"}, X),
        (list(X.swapaxes(1, 2)), {"layout": "channels_first"}, X),
        (X[:, :, 0], {"layout": "univariate"}, X[:, :, :1]),
        (np.ma.masked_equal(X, 5), {}, np.where(X == 5, np.nan, X)),
    ],
)
def test_forms_of_x(x, options, expected):
    series = ArrayDataModule(x, **options).split("predict").series
    assert_array_equal(series, expected)
    assert series[0].dtype == np.float32


def test_a_data_frame_names_its_channels():
    module = ArrayDataModule(pd.DataFrame(X[0], columns=["a", "b", "c"]))
    assert (module.schema.channels, module.schema.named) == (("a", "b", "c"), True)


@pytest.mark.parametrize(
    ("y", "task", "classes", "labels"),
    [
        (["b", "a", None, "b"], "classification", ("a", "b"), [1, 0, -1, 1]),
        (torch.tensor([10.0, -1, 2, 2]), "classification", ("-1", "2", "10"), [2, 0, 1, 1]),
        (np.eye(4)[:, :2], "multilabel", ("0", "1"), np.eye(4)[:, :2]),
        (
            [["a"], ["b", "a"], [], ["b"]],
            "multilabel",
            ("a", "b"),
            [[1, 0], [1, 1], [0, 0], [0, 1]],
        ),
        (STEPS % 5 == 0, "anomaly", (), STEPS % 5 == 0),
        (list(STEPS % 4 - 1), "states", ("0", "1", "2"), STEPS % 4 - 1),
    ],
)
def test_the_task_follows_from_y(y, task, classes, labels):
    module = ArrayDataModule(X, y)
    assert (module.schema.task, module.schema.classes) == (task, classes)
    assert module.schema.recording == (task in ("anomaly", "states"))
    assert_array_equal(module.split("predict").labels, labels)


def test_unequal_lengths_are_padded_in_batches_and_the_input_is_unchanged():
    x = [X[0].copy(), X[1, :5].copy()]
    for values in x:
        values.flags.writeable = False
    batch, labels = next(iter(ArrayDataModule(x, [0, 1]).train_dataloader()))
    short = batch[labels == 1][0]
    assert_array_equal(short[:5], X[1, :5])
    assert short[5:].isnan().all()
    batch.zero_()
    assert_array_equal(x[0], X[0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": np.where(X == 4, np.inf, X)}, r"infinite at \(0, 1, 1\)"),
        ({"x": X.swapaxes(1, 2)}, "channels_first"),
        ({"x": np.ones((40, 24)), "y": np.arange(40) % 2}, "univariate"),
        ({"x": X[None]}, r"expected \(n, time, channels\)"),
        ({"x": X[:0]}, "no series"),
        ({"x": X.astype(str)}, "real numbers"),
        ({"x": [X[0], X[1, :, :2]]}, r"x\[1\] has 2 channels"),
        ({"x": X, "y": [0, 1]}, "does not fit 4 series"),
        ({"x": X, "y": STEPS, "task": "anomaly"}, "must be 0 or 1"),
        ({"x": X, "y": STEPS, "task": "classification"}, "for the task 'states'"),
        ({"x": X, "x_test": X[:, :, :2]}, "x_test has 2 channels"),
        ({"x": X, "y_test": [0]}, "x_test is None"),
        ({"x": X, "task": "guessing"}, "task must be one of"),
        ({"x": X, "test_fraction": 1}, "test_fraction"),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(InputError, match=message):
        ArrayDataModule(**arguments).setup("fit")
