"""Probes on ordinary DataLoaders and datamodules."""

import random

import numpy as np
import pandas as pd
import pytest
import torch
from lightning import LightningDataModule

from plants_lightning import FineTuner, PLanTS, callbacks
from plants_lightning.callbacks import EmbeddingWriter
from plants_lightning.data import Schema
from plants_lightning.datamodules import ArrayDataModule
from plants_lightning.errors import InputError
from tests.adapter.helpers import (
    HOT,
    NAMES,
    NEW,
    SIZES,
    Noisy,
    Staged,
    Theirs,
    X,
    Y,
    loader,
    probe,
)
from tests.support import fit, plants, regimes, small_model, trainer

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def model():
    fit(model := small_model(), X)
    return model


@pytest.mark.parametrize("new_model", [small_model, Theirs])
@pytest.mark.parametrize(
    "task", ["classification", "multilabel", "regression", "clustering", "states"]
)
def test_probes_score_loaders_as_they_do_our_datamodule(task, new_model):
    y = {"multilabel": HOT.long(), "regression": SIZES}.get(task, Y)
    x, x_test, y_test = X, NEW, y[:9]
    if task == "states":
        pairs = [regimes(4, 30, seed) for seed in range(4)]
        x, y = (torch.tensor(np.stack(part)) for part in zip(*pairs, strict=True))
        x, y, x_test, y_test = x[:3].float(), y[:3], x[3:].float(), y[3:]
    model = new_model()
    run = trainer(max_steps=1, callbacks=[probe(callbacks.PROBES[task])])
    run.fit(model, loader(x, y, shuffle=True))
    scores = run.test(model, loader(x_test, y_test), verbose=False)[0]

    ours = ArrayDataModule(x, y, x_test=x_test, y_test=y_test, task=task)
    expected = trainer(callbacks=[probe(callbacks.PROBES[task])]).test(model, ours, verbose=False)
    assert scores
    assert scores == pytest.approx(expected[0], abs=1e-3)


def test_a_probe_validates_on_the_validation_loaders():
    run = trainer(max_epochs=1, callbacks=[probe()])
    wrong = loader(NEW, (Y[:9] + 1) % 3)
    run.fit(model := small_model(), loader(X, Y), [wrong, wrong])
    assert run.callback_metrics["val/accuracy"] < 0.2
    assert run.validate(model, loader(NEW, Y[:9]), verbose=False)[0]["val/accuracy"] > 0.8


def test_testing_sets_up_the_training_split_but_a_fit_is_set_up_once(model):
    scores = trainer(callbacks=[probe()]).test(model, data := Staged(), verbose=False)[0]
    assert scores["test/accuracy"] > 0.8
    assert data.calls == ["prepare", "test", "fit"]
    trainer(max_steps=1, callbacks=[probe()]).fit(small_model(), data := Staged())
    FineTuner(model, data)
    assert data.calls == ["prepare", "fit"]


def test_a_datamodule_last_set_up_for_another_stage_is_set_up_again():
    class OneDataset(LightningDataModule):
        def setup(self, stage):
            self.x = X if stage == "fit" else NEW

        train_dataloader = predict_dataloader = lambda self: loader(self.x)

    trainer(max_steps=1).fit(model := small_model(), data := OneDataset())
    torch.testing.assert_close(model.encode(data), model.encode(NEW))


def test_a_module_may_have_its_own_loaders():
    class WithData(Theirs):
        def setup(self, stage):
            self.batches = loader(X, Y)

        def train_dataloader(self):
            return self.batches

    (run := trainer(max_epochs=1, callbacks=[probe()])).fit(WithData())
    assert run.callback_metrics["val/accuracy"] > 0.8


def test_a_probe_refuses_to_start_without_labelled_training_data():
    run = trainer(max_steps=1, callbacks=[probe()])
    with pytest.raises(InputError, match="no labelled train"):
        run.fit(small_model(), loader(X))
    run.fit(model := small_model(), ArrayDataModule(X, Y))
    with pytest.raises(InputError, match="learns from the training data"):
        run.test(model, loader(NEW, Y[:9]))  # the Trainer still holds the datamodule


def test_a_fit_with_a_probe_gives_a_checkpoint_that_answers():
    run = trainer(max_steps=2, callbacks=[probe(), EmbeddingWriter(answers="here.csv")])
    run.fit(model := small_model(), Staged())
    run.save_checkpoint("model.ckpt")
    run.predict(model, loader(NEW, shuffle=True))
    assert PLanTS.load_from_checkpoint("model.ckpt").schema.classes == ("run", "sit", "walk")
    np.save("new.npy", NEW.numpy())
    flags = ["--ckpt_path=model.ckpt", "--answers=there.csv", "--trainer.accelerator=cpu"]
    plants("predict", "new.npy", *flags)
    for name in ("here.csv", "there.csv"):
        assert pd.read_csv(name)["prediction"].tolist() == NAMES[Y[:9]].tolist()


def test_a_probe_does_not_change_training_and_without_one_no_labels_are_read():
    probed, plain = small_model(), small_model()
    for model, probes in ((probed, [probe()]), (plain, [])):
        for seeder in (torch.manual_seed, random.seed, np.random.seed):
            seeder(1)
        trainer(max_steps=3, callbacks=probes).fit(model, loader(Noisy(), shuffle=True))
    assert torch.equal(probed.encode(X), plain.encode(X))
    assert (probed.schema.task, plain.schema) == ("classification", None)


def test_named_channels_match_by_position_and_keep_their_names():
    model = small_model()
    model.schema = Schema("none", ("left", "right"))
    trainer(max_steps=1, callbacks=[probe()]).fit(model, loader(X, Y))
    assert (model.schema.task, model.schema.channels) == ("classification", ("left", "right"))
    assert model.schema.named
    torch.testing.assert_close(model.encode(loader(X)), model.encode(X))
    with pytest.raises(InputError, match="channels-first"):
        model.encode(loader(X.mT))
