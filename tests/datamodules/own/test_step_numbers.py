"""A number for each step is neither states nor an input without a word."""

import numpy as np
import pandas as pd
import pytest

from plants_lightning.datamodules import ArrayDataModule

LEFT = np.tile(np.arange(30)[::-1], 6)
FRAME = pd.DataFrame({"id": np.arange(6).repeat(30), "wear": np.sin(np.arange(180))})


def warnings_of(*arrays, **settings):
    data = ArrayDataModule(*arrays, **settings)
    data.require("train")
    return " ".join(data.notes.warnings())


def test_many_numbered_states_get_a_warning():
    assert "'rul' holds 30 different" in warnings_of(FRAME.assign(rul=LEFT), label_column="rul")
    assert "y of x holds 30 different" in warnings_of(np.ones((6, 30, 1)), LEFT.reshape(6, 30))
    assert warnings_of(FRAME.assign(rul=LEFT // 10), label_column="rul") == ""


def test_a_target_that_becomes_a_channel_gets_a_warning():
    assert "'Target' was read as an input" in warnings_of(FRAME.assign(Target=LEFT))


@pytest.mark.parametrize(
    ("name", "settings"),
    [("y", {}), ("target", {"horizons": 2}), ("target", {"channels": ["wear", "target"]})],
)
def test_an_axis_a_forecast_and_a_named_channel_get_none(name, settings):
    assert warnings_of(FRAME.assign(**{name: LEFT}), **settings) == ""
