"""The scaler: where its statistics come from, and what wild readings do to the model."""

import numpy as np
import pytest
import torch
from lightning.pytorch.plugins import MixedPrecision
from torch.utils.data import DataLoader, IterableDataset

from plants_lightning import heads
from plants_lightning.datamodules import ArrayDataModule
from tests.support import fit, small_model, trainer, waves

X, Y = waves(48)
WILD = X.copy()
WILD[20, 7, 0] = 999_999


class Readings(IterableDataset):
    def __init__(self, x):
        self.x = x

    def __iter__(self):
        return iter(self.x)


def float16():
    return {"plugins": [MixedPrecision("16-mixed", "cpu", torch.amp.GradScaler("cpu", 128))]}


@pytest.mark.parametrize("settings", [dict, float16])
@pytest.mark.parametrize("source", [np.asarray, Readings], ids=["in the scaler's data", "later"])
def test_one_wild_reading_leaves_the_model_as_clean_data_would(source, settings):
    fit(clean := small_model(), source(X), steps=12, **settings())
    fit(model := small_model(), source(WILD), steps=12, **settings())
    torch.testing.assert_close(model.averaged.spreads, clean.averaged.spreads, rtol=0.2, atol=0)
    expected = clean.encode(X)
    assert np.linalg.norm(model.encode(X) - expected) < 0.2 * np.linalg.norm(expected)
    new, truth = waves(30, seed=1)
    assert np.mean(heads.Classifier(model).fit(WILD, Y).predict(new) == truth) > 0.9


def test_a_step_that_overflows_is_left_out_of_the_spreads():
    class Overflows(torch.nn.Linear):
        calls = 0

        def forward(self, x):
            self.calls += self.training
            return super().forward(x) * (torch.inf if self.calls == 2 and self.training else 1)

    fit(model := small_model(state_encoder=Overflows(2, 4)), X, steps=4, **float16())
    assert model.encoders["state"].calls == 4
    assert np.isfinite(model.encode(X)).all()


def test_a_wild_reading_is_named_and_still_stands_out(caplog):
    fit(model := small_model(), WILD)
    assert "'channel_0' has a few wild readings, such as 999999" in caplog.text
    scaled = model.averaged.scaler(torch.tensor([[0.0, 0], [1e3, 0], [1e6, 0], [1e30, 0]]))[:, 0]
    assert (scaled.diff() > 0).all()
    assert 100 < scaled[1] < scaled[3] < 200


def test_a_scaler_set_by_hand_or_by_a_datamodule_is_used_as_given():
    model = small_model()
    model.averaged.scaler.set(np.zeros(2), np.ones(2))
    fit(model, 1000 * X)
    assert torch.equal(model.averaged.scaler(torch.tensor(1000 * X)), torch.tensor(1000 * X))

    class Known(ArrayDataModule):
        def channel_statistics(self):
            return np.array([1.0, 2]), np.array([3.0, 4])

    trainer(max_steps=1).fit(model := small_model(), Known(X))
    np.testing.assert_array_equal(model.averaged.scaler.statistics(), [[1, 2], [3, 4]])


def test_training_on_other_data_says_that_the_scaler_is_kept(caplog):
    fit(model := small_model(), X)
    mean = model.averaged.scaler.mean.clone()
    trainer(max_steps=1).fit(model, DataLoader(X, batch_size=44, shuffle=True, drop_last=True))
    assert "keeps the old scaler" not in caplog.text
    fit(model, X + 1)
    assert caplog.text.count("keeps the old scaler") == 1
    assert torch.equal(model.averaged.scaler.mean, mean)
