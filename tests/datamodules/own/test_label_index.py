"""Labels in a pandas object go where its index says."""

import numpy as np
import pandas as pd
import pytest

from plants_lightning import heads
from plants_lightning.datamodules import ArrayDataModule
from plants_lightning.errors import InputError
from plants_lightning.features.encoding import RawValues

LEVELS = np.arange(12) // 4


def table(ids):
    """Each series is at the level of its class."""
    return pd.DataFrame(
        {"id": np.repeat(ids, 5), "level": LEVELS.repeat(5) + np.tile(np.arange(5) / 99, 12)}
    )


def labels_read(frame, y, **settings):
    data = ArrayDataModule(frame, y, test_fraction=0, **settings)
    labels = np.asarray(data.require("train").labels)
    return (
        labels.ravel() if data.schema.target_names else np.array(data.schema.classes, int)[labels]
    )


NAMES = [f"pump {number}" for number in range(12)]


@pytest.mark.parametrize("ids", [NAMES, np.arange(12)[::-1], np.arange(12) * 7], ids=str)
@pytest.mark.parametrize("name", ["id", None])
def test_an_index_of_ids_is_matched(ids, name):
    frame = table(ids)
    y = pd.Series(LEVELS, pd.Index(ids, name=name)).sample(frac=1, random_state=0)
    np.testing.assert_array_equal(labels_read(frame, y), LEVELS)
    np.testing.assert_array_equal(
        labels_read(frame, y.to_frame() + 0.5, task="regression"), LEVELS + 0.5
    )
    head = heads.Classifier(RawValues([frame[["level"]].to_numpy()])).fit(frame, y)
    np.testing.assert_array_equal(head.predict(frame), LEVELS)


def test_labels_of_other_series_are_passed_over():
    y = pd.Series([2, *LEVELS], ["pump 99", *NAMES])
    np.testing.assert_array_equal(labels_read(table(NAMES), y), LEVELS)


def test_an_index_of_rows_is_matched():
    y = pd.Series(LEVELS.repeat(5)).sample(frac=1, random_state=0)
    np.testing.assert_array_equal(labels_read(table(NAMES), y), LEVELS)


@pytest.mark.parametrize("index", [range(12), range(0, 60, 5)], ids=["a count", "row numbers"])
def test_any_other_index_leaves_the_order(index):
    y = pd.Series(LEVELS, index)
    np.testing.assert_array_equal(labels_read(table(np.arange(12)[::-1]), y), LEVELS)


@pytest.mark.parametrize(
    ("index", "message"),
    [([*NAMES[1:], "pump 99"], "lacks the ids 'pump 0'"), ([*NAMES, NAMES[0]], "an id twice")],
)
def test_an_index_that_half_matches_is_refused(index, message):
    with pytest.raises(InputError, match=message):
        labels_read(table(NAMES), pd.Series(np.arange(len(index)) % 2, index))
