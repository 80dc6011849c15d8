from copy import deepcopy

import numpy as np
import pytest
import torch
from lightning import Callback
from lightning.pytorch.callbacks import ModelCheckpoint

from plants_lightning import FineTuner
from plants_lightning.datamodules import ArrayDataModule
from plants_lightning.errors import InputError
from plants_lightning.nn.variations import varied
from plants_lightning.tasks import Tuning
from plants_lightning.tasks.series.head import network_scores
from plants_lightning.training.defaults import tuning_steps_after
from tests.support import regimes, small_model, trainer, waves
from tests.tuning.helpers import pretrained, tuned

X, Y = waves(48)
NEW, TRUTH = waves(30, seed=1)


@pytest.fixture(scope="module")
def start():
    data = ArrayDataModule(X, Y)
    return pretrained(data), data


class Batches(Callback):
    def __init__(self):
        self.seen = []

    def on_train_batch_start(self, run, module, batch, index):
        self.seen.append(batch)


@pytest.mark.parametrize("precision", ["32-true", "bf16-mixed", "bf16-true", "64-true"])
def test_the_copy_learns_and_the_model_stays_as_it_was(start, precision):
    model, data = start
    before = deepcopy(model.state_dict())
    tuner = FineTuner(model, data, learning_rate=0.02)
    trainer(max_steps=60, precision=precision).fit(tuner)
    assert (network_scores(tuner.network, NEW).argmax(axis=1) == TRUTH).mean() > 0.9
    assert tuner.head(model).predict(NEW).tolist() == TRUTH.tolist()
    torch.testing.assert_close(model.state_dict(), before, atol=0, rtol=0)
    entry = tuner.network.backbone.encoders["state"].entry.weight
    assert (entry - before["averaged.encoders.state.entry.weight"]).abs().max() > 0.01


def test_a_regression_network_gives_the_targets_in_their_own_units():
    targets = np.column_stack([1e9 + 10.0 * Y, -0.01 * Y])
    targets[::2, 1] = np.nan
    data = ArrayDataModule(X, targets, task="regression")
    tuner = tuned(pretrained(data), data, 120, learning_rate=0.02)
    errors = network_scores(tuner.network, NEW) - np.column_stack(
        [1e9 + 10.0 * TRUTH, -0.01 * TRUTH]
    )
    assert (np.abs(errors).mean(axis=0) < [3, 0.003]).all()


def test_it_starts_from_the_trained_weights_and_the_control_from_the_untrained(start):
    model, data = start
    for scratch, source in ((False, model.averaged), (True, model.untrained())):
        network = FineTuner(model, data, from_scratch=scratch).network
        expected = source.encode(X, part="state")
        np.testing.assert_array_equal(network.backbone.encode(X), expected)


def test_only_labelled_training_series_that_are_not_held_out_are_shown():
    x = np.arange(500.0)[:, None, None] + np.zeros((500, 4, 1))
    y = [None if number < 100 else number % 2 for number in range(500)]
    data = ArrayDataModule(x, y)
    model, batches = pretrained(data), Batches()
    tuner = FineTuner(model, data)
    trainer(max_steps=20, callbacks=[batches]).fit(tuner)
    mean, deviation = model.averaged.scaler.statistics()
    values, labels = (torch.cat(parts).numpy() for parts in zip(*batches.seen, strict=True))
    numbers = (values[:, 0, 0] * deviation + mean).round().astype(int)
    train = np.array([series[0, 0] for series in data.require("train").series])
    assert set(numbers) == set(train[(train >= 100) & ~tuner.outcome().unseen])
    assert len(set(numbers)) == 320 - 53
    assert labels.tolist() == (numbers % 2).tolist()


def test_every_crop_of_a_sparsely_labelled_recording_has_labels():
    x, states = regimes(100)
    states[200:] = -1
    data = ArrayDataModule([x], [states], task="states", test_fraction=0)
    batches = Batches()
    trainer(max_steps=3, callbacks=[batches]).fit(FineTuner(pretrained(data), data))
    assert all((labels >= 0).any(dim=1).all() for _, labels in batches.seen)


def test_a_resumed_fit_equals_an_unbroken_one(start, tmp_path):
    saving = ModelCheckpoint(tmp_path, "{step}", save_top_k=-1)
    unbroken, resumed = FineTuner(*start), FineTuner(*start)
    trainer(max_steps=60, callbacks=[saving], enable_checkpointing=True).fit(unbroken)
    trainer(max_steps=60).fit(resumed, ckpt_path=tmp_path / "step=50.ckpt")
    torch.testing.assert_close(resumed.state_dict(), unbroken.state_dict(), atol=0, rtol=0)
    other = FineTuner(start[0], ArrayDataModule(X, Y[::-1]))
    with pytest.raises(InputError, match="not of a fine-tuning from this model"):
        trainer(max_steps=60).fit(other, ckpt_path=tmp_path / "step=50.ckpt")


def test_a_custom_encoder_is_tuned_too():
    data = ArrayDataModule(X, Y)
    model = pretrained(data, state_encoder=torch.nn.Linear(2, 5))
    head = tuned(model, data, 5).head(model)
    assert (head.predict(NEW) == TRUTH).mean() > 0.9


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (ArrayDataModule(X), "has no fine-tuning"),
        (ArrayDataModule(X, task="states"), "needs labels"),
        (ArrayDataModule(X[..., :1], Y), "channels"),
    ],
)
def test_data_that_cannot_tune_is_refused(start, data, message):
    with pytest.raises(InputError, match=message):
        FineTuner(start[0], data)


def test_a_model_without_a_scale_is_refused(start):
    with pytest.raises(InputError, match="met no data"):
        FineTuner(small_model(), start[1])


@pytest.mark.parametrize("name", ["gain", "mixing", "offset"])
def test_each_variation_has_its_size_and_keeps_gaps(name):
    values = torch.ones(4000, 2, 4)
    values[:, 1, 0] = torch.nan
    result = varied(values, Tuning(2, 0, **{name: 0.1}), torch.Generator().manual_seed(0))
    assert torch.equal(result.isnan(), values.isnan())
    assert float(result[:, 0].std()) == pytest.approx(0.1, rel=0.05)


@pytest.mark.parametrize(("pretraining", "steps"), [(0, 400), (2, 2), (200, 400)])
def test_only_a_trial_of_pretraining_shortens_fine_tuning(pretraining, steps):
    x, states = regimes(4)
    data = ArrayDataModule([x], [states], task="states")
    assert tuning_steps_after(pretraining, FineTuner(pretrained(data), data).steps) == steps
