"""Warnings about data that is unlike the training data."""

import numpy as np
import pandas as pd
import pytest

from plants_lightning import PLanTSTransformer, Stream, heads
from plants_lightning.datamodules import ArrayDataModule
from tests.support import SMALL, fit, small_model, trainer, waves

X, Y = waves(48)


@pytest.fixture(scope="module")
def trained():
    model = small_model()
    trainer(max_steps=1).fit(model, ArrayDataModule(X, Y))
    return model.state_dict()


def with_second_channel(change):
    x = waves(12, seed=1)[0]
    x[..., 1] = change(x[..., 1])
    return x


USES = {
    "encode": lambda model, x: [model.encode(x), model.encode(list(x))],
    "head": lambda model, x: heads.Classifier(model).fit(X, Y).predict(x),
    "stream": lambda model, x: Stream(model).update(x),
    "predict": lambda model, x: trainer().predict(model, ArrayDataModule(x)),
    "test": lambda model, x: trainer().test(model, ArrayDataModule(X, x_test=x), verbose=False),
    "fit": lambda model, x: trainer(max_steps=1).fit(model, ArrayDataModule(x)),
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda values: 1.2 * values + 1, None),
        (lambda values: 0 * values, None),
        (lambda values: np.where(np.arange(40) == 9, 1e4, values), None),
        (lambda values: 1.8 * values + 32, "lies far outside"),
        (lambda values: values * 1000, "lies far outside"),
        (lambda values: values + 50 * (np.arange(12) == 5)[:, None], "lies far outside"),
        (lambda values: np.where(np.arange(40) % 8, values, -9999), "lies far outside"),
        (lambda values: values / 1000, "varies far less"),
    ],
    ids=["drift", "at rest", "spike", "offset", "larger", "one series", "codes", "smaller"],
)
def test_data_unlike_the_training_data_is_warned_of_once(change, message, use, trained, caplog):
    model = small_model()
    model.load_state_dict(trained)
    USES[use](model, with_second_channel(change))
    warnings = [text for text in caplog.messages if text.startswith("Channel ")]
    assert len(warnings) == bool(message)
    assert all(text.startswith(f"Channel 'channel_1' {message}") for text in warnings)


def test_the_transformer_warns_of_data_out_of_range(caplog):
    transformer = PLanTSTransformer(max_steps=1, model_params=SMALL).fit(X.mT)
    transformer.transform(with_second_channel(lambda values: values + 50).mT)
    assert "Channel 'channel_1' lies far outside" in caplog.text


def test_long_data_frames_are_checked_like_arrays(caplog):
    fit(model := small_model(), X)
    values = X.reshape(-1, 2) + np.float32([0, 50])
    np.testing.assert_array_equal(model.encode([pd.DataFrame(values)]), model.encode([values]))
    assert "Channel 'channel_1' lies far outside" in caplog.text
