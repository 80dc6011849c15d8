"""DataFrames, given to `ArrayDataModule` and to the heads."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from plants_lightning.alarms import EventDetector
from plants_lightning.data import Schema
from plants_lightning.datamodules import ArrayDataModule
from plants_lightning.errors import InputError
from plants_lightning.features.encoding import RawValues
from plants_lightning.forecasts import PanelForecaster
from plants_lightning.heads import Classifier, Neighbours, Regressor, StateClassifier

KINDS = np.array(["low", "high"] * 5)
X = np.random.default_rng(0).normal(size=(10, 30, 2)) + 5 * (KINDS == "high")[:, None, None]
HOURS = pd.date_range("2024-01-01", periods=30, freq="h")


@pytest.fixture
def frame():
    """Sorted by time, so that the series are interleaved."""
    columns = {"when": np.tile(HOURS, 10), "id": np.repeat(np.arange(10), 30)}
    columns |= {"a": X[..., 0].ravel(), "b": X[..., 1].ravel(), "label": np.repeat(KINDS, 30)}
    return pd.DataFrame(columns).sort_values("when", kind="stable")


@pytest.fixture
def encoder():
    encoder = RawValues(list(X))
    encoder.schema = Schema("none", ("a", "b"))
    return encoder


def labelled(data):
    whole = data.require("predict")
    assert_allclose(whole.series, X, rtol=1e-6)
    return [data.schema.classes[label] for label in whole.labels]


def test_roles_are_found_in_columns_and_in_the_index(frame):
    before = frame.copy()
    for form in (frame, frame.set_index(["id", "when"]), frame.astype({"label": "category"})):
        data = ArrayDataModule(form)
        assert labelled(data) == list(KINDS)
        assert (data.schema.channels, data.schema.time_step.size) == (("a", "b"), 3600)
    pd.testing.assert_frame_equal(frame, before)


def test_named_roles_and_labels_given_apart(frame):
    renamed = frame.rename(columns={"id": "k", "label": "kind"})
    assert labelled(ArrayDataModule(renamed, id_column="k", label_column="kind")) == list(KINDS)
    for y in (KINDS, frame["label"]):
        assert labelled(ArrayDataModule(frame.drop(columns="label"), y)) == list(KINDS)
    with pytest.raises(InputError, match="for a DataFrame"):
        ArrayDataModule(X, id_column="id")


def test_a_frame_of_channels_keeps_its_rows_and_gains_its_dates():
    days = pd.bdate_range("2024-01-01", periods=30)
    whole = ArrayDataModule(pd.DataFrame(X[0], days, ["a", "b"])).require("predict")
    assert_allclose(whole.series, X[:1], rtol=1e-6)
    assert (whole.times[0] == days).all()


def test_a_frame_with_a_row_for_each_series():
    wide = pd.DataFrame(X[..., 0]).add_prefix("t")
    for data in (
        ArrayDataModule(wide, KINDS, task="classification"),
        ArrayDataModule(wide.assign(label=KINDS), layout="wide"),
    ):
        assert_allclose(data.require("predict").series, X[..., :1], rtol=1e-6)
        assert data.schema.classes == ("high", "low")


def test_heads_of_whole_series(frame, encoder):
    reordered = frame[["b", "id", "a", "when"]]
    expected = Classifier(encoder).fit(X, KINDS).probabilities(X)
    for labels in ("label", frame["label"], KINDS):
        head = Classifier(encoder).fit(frame, labels)
        assert_allclose(head.probabilities(reordered), expected, atol=1e-4)
    sized = frame.assign(size=frame["id"] % 2 * 3.5)
    predicted = Regressor(encoder).fit(sized, "size").predict(reordered)
    assert_allclose(predicted, Regressor(encoder).fit(X, [0, 3.5] * 5).predict(X), atol=1e-4)
    assert Neighbours(encoder).fit(frame).nearest(reordered)[0][:, 0].tolist() == list(range(10))
    with pytest.raises(InputError, match="label changes"):
        Classifier(encoder).fit(frame, frame["when"].dt.hour.rename("hour"))


def test_heads_of_recordings(frame, encoder):
    second = frame[frame["id"] == 1]
    states = StateClassifier(encoder).fit(frame, "label").predict(second)
    assert states.tolist() == ["high"] * 30
    scores = EventDetector(encoder).fit(second).detect(second).scores
    assert_allclose(scores, EventDetector(encoder).fit(X[1]).detect(X[1]).scores, atol=1e-3)
    forecast = PanelForecaster(None, 3).fit(frame).predict(second)
    assert np.abs(forecast[0] - 5).max() < 2
    with pytest.raises(InputError, match="one recording, and the DataFrame holds 10"):
        EventDetector(encoder).fit(frame)


def test_columns_of_other_names_match_by_position(encoder):
    head = StateClassifier(encoder).fit(X, np.repeat(KINDS, 30).reshape(10, 30))
    assert_array_equal(head.predict(pd.DataFrame(X[1], columns=["p", "q"])), head.predict(X[1]))
