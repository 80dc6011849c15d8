"""Raw values on their way into the model: wild readings, float64, and data out of range."""

from contextlib import nullcontext
from multiprocessing import active_children
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from lightning import LightningModule
from lightning.pytorch.callbacks import LambdaCallback
from lightning.pytorch.plugins import MixedPrecision
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.data import IterableDataset

from plants_lightning import PLanTSTransformer, Stream, heads
from plants_lightning.data.channel_statistics import channel_statistics, summarise_channels
from plants_lightning.data.tensors import pad_batch
from plants_lightning.datamodules import ArrayDataModule
from tests.support import SMALL, fit, small_model, trainer, waves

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


def test_the_summary_of_more_data_than_its_sample_leaves_out_wild_readings_only():
    random = np.random.default_rng(0)
    values = random.normal(5, 2, (400_000, 4))
    values[[7, 300_000], 0] = 1e30, -1e9
    values[:, 1] = random.lognormal(size=len(values))  # a heavy tail
    values[:, 2] = np.arange(len(values)) == 9  # a rare flag
    values[::50, 3] = 1e4  # frequent events
    summary, (mean, deviation) = summarise_channels([values]), channel_statistics([values])
    np.testing.assert_array_equal(summary.wild, [1e30, np.nan, np.nan, np.nan])
    np.testing.assert_allclose([summary.mean[0], summary.deviation[0]], [5, 2], rtol=0.02)
    np.testing.assert_array_equal(summary.mean[1:], mean[1:])
    np.testing.assert_array_equal(summary.deviation[1:], deviation[1:])
    np.testing.assert_array_equal(summary.high[1:], values[:, 1:].max(axis=0))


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


def test_float64_keeps_a_small_signal_on_a_large_offset():
    x = 51.5 + 1e-7 * X.astype(np.float64)  # float32 has steps of 4e-6 there
    fit(model := small_model(), x)
    expected = (x - x.mean(axis=(0, 1))) / x.std(axis=(0, 1))
    np.testing.assert_allclose(model.averaged.scaler(torch.tensor(x)), expected, atol=1e-4)
    np.testing.assert_allclose(Stream(model).update(x), model.encode(x, None), atol=1e-4)


class NoFloat64OnMeta(TorchDispatchMode):
    """Makes the meta device refuse float64, as Apple's does."""

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        if isinstance(result, torch.Tensor) and result.is_meta and result.dtype == torch.float64:
            raise TypeError("This device has no float64.")
        return result


def test_float64_never_reaches_a_device_that_lacks_it(monkeypatch):
    monkeypatch.setattr(torch, "autocast", lambda *args, **kwargs: nullcontext())
    monkeypatch.setattr(torch, "is_autocast_enabled", lambda *args: False)
    model, device = small_model().to("meta"), torch.device("meta")
    x = torch.tensor(X, dtype=torch.float64)
    with NoFloat64OnMeta():
        with pytest.raises(TypeError, match="no float64"):
            x.to(device)
        batch = {"x": x, "weight": x[:, 0, 0], "y": torch.tensor(Y)}
        moved = model.transfer_batch_to_device(batch, device, 0)
        assert moved["y"].is_meta
        for raw in (moved["x"], pad_batch(list(x.numpy()), device)):
            assert torch.equal(raw, x)
            values, observed = model.averaged.standardise(raw)
            assert (values.device, observed.device, values.dtype) == (device, device, torch.float32)


@pytest.mark.parametrize(("ours", "dtype"), [(True, torch.float64), (False, torch.float32)])
def test_on_mps_our_datamodules_round_only_for_other_models(ours, dtype):
    data = ArrayDataModule(51.5 + 1e-7 * X.astype(np.float64))
    data.trainer = SimpleNamespace(
        strategy=SimpleNamespace(root_device=torch.device("mps")),
        lightning_module=small_model() if ours else LightningModule(),
    )
    assert next(iter(data.val_dataloader())).dtype == dtype


def test_loader_workers_last_between_epochs_and_draw_the_same_crops():
    def train(workers):
        data, processes = ArrayDataModule(X, crop_length=20, num_workers=workers), set()
        record = LambdaCallback(
            on_train_batch_end=lambda *_: processes.update(p.pid for p in active_children())
        )
        run = trainer(max_epochs=3, limit_val_batches=0, callbacks=[record])
        earlier = {process.pid for process in active_children()}
        run.fit(model := small_model(), data)
        return model.state_dict(), processes - earlier

    (weights, processes), (expected, _) = train(1), train(0)
    assert len(processes) == 1
    torch.testing.assert_close(weights, expected, atol=0, rtol=0)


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
        (lambda values: values / 1000, "varies far less"),
    ],
    ids=["drift", "at rest", "spike", "offset", "larger", "one series", "smaller"],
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


def test_training_on_other_data_says_that_the_scaler_is_kept(caplog):
    fit(model := small_model(), X)
    mean = model.averaged.scaler.mean.clone()
    fit(model, X)
    assert "keeps the old scaler" not in caplog.text
    fit(model, X + 0.1)
    assert caplog.text.count("keeps the old scaler") == 1
    assert torch.equal(model.averaged.scaler.mean, mean)
