from contextlib import nullcontext
from copy import deepcopy

import numpy as np
import pytest
import torch
from lightning import Callback, LightningModule
from torch.utils.data import DataLoader, IterableDataset, SubsetRandomSampler

from plants_lightning.errors import InputError
from plants_lightning.objective.batches import Batch, plan_batch
from tests.support import StepRecord, fit, small_model, trainer, waves

X, Y = map(torch.from_numpy, waves())
EVERYTHING = {"view_weight": 1, "forecast_weight": 1, "exits": 2}
VARIANTS = [
    {},
    EVERYTHING,
    {"alpha": 0},
    {"alpha": 1},
    {"lambda_": 1},
    {"lambda_": 0},
    {"windows": [50]},
    {"patch_pooling": "mean", "max_patches": 3},
    {"patch_pooling": "flatten", "encode_patches": True, "causal": False, **EVERYTHING},
]


def with_values(index, value):
    x = X.clone()
    x[index] = value
    return x


AWKWARD = {
    "one sample": X[:1],
    "length 3": X[:, :3],
    "length 1": X[:, :1],
    "constant channel": with_values(np.s_[..., 0], 0.1),
    "missing channel": with_values(np.s_[..., 0], torch.nan),
    "missing batch": with_values(np.s_[:8], torch.nan),
    "identical samples": X[:1].repeat(8, 1, 1),
    "near a million": X * 1000 + 1e6,
}


@pytest.mark.parametrize("settings", VARIANTS, ids=str)
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_data_trains_with_finite_loss_and_weights(case, settings):
    model = small_model(**settings)
    run = fit(model, AWKWARD[case], steps=2)
    assert run.callback_metrics["train/loss"].isfinite()
    assert all(parameter.isfinite().all() for parameter in model.parameters())


@pytest.mark.parametrize("settings", VARIANTS[:6], ids=str)
def test_every_trainable_parameter_moves(settings):
    model = small_model(weight_decay=0, k=10, **settings)
    before = deepcopy(dict(model.named_parameters()))
    fit(model, X)
    assert [
        name for name, value in model.named_parameters() if torch.equal(value, before[name])
    ] == []


def test_training_lowers_the_loss_and_logs_terms_and_windows():
    model = small_model(learning_rate=0.01, mask_probability=0)
    first = fit(deepcopy(model), X, steps=1, batch_size=24).callback_metrics
    last = fit(model, X, steps=30, batch_size=24).callback_metrics
    assert last["train/loss"] < 0.8 * first["train/loss"]
    assert {
        f"train/{name}" for name in ("local", "global", "transition", "transition_spread")
    } < set(last)
    assert [int(last[f"train/window_{n + 1}"]) for n in range(len(model.windows))] == model.windows


def test_the_seed_decides_the_embeddings():
    def embeddings(seed):
        fit(model := small_model(seed=seed, **EVERYTHING), X)
        return model.encode(X)

    assert torch.equal(embeddings(1), embeddings(1))
    assert not torch.allclose(embeddings(1), embeddings(2))


def test_averaged_weights_are_the_mean_over_all_fits_and_untrained_the_start():
    history = []

    class Record(Callback):
        def on_train_batch_end(self, trainer, model, *args):
            history.append(model.encoders["state"].entry.weight.detach().clone())

    model = small_model()
    start = model.encoders["state"].entry.weight.detach().clone()
    fit(model, X, steps=5, callbacks=[Record()])
    fit(model, X, steps=2, callbacks=[Record()])
    assert model.trained_steps == len(history) == 7
    torch.testing.assert_close(
        model.averaged.encoders["state"].entry.weight, torch.stack(history).mean(0)
    )
    assert torch.equal(model.untrained().encoders["state"].entry.weight, start)


def test_padding_does_not_change_the_loss():
    model, x = small_model(causal=False).eval(), with_values(np.s_[2, 25:], torch.nan)
    padded = torch.cat([x, torch.full((24, 9, 2), torch.nan)], dim=1)
    plain, longer = (
        model.objective(model.encoders, plan_batch(v, 3, None, 99), None) for v in (x, padded)
    )
    torch.testing.assert_close(plain, longer)


@pytest.mark.parametrize(
    "items",
    [
        list(zip(X, Y, strict=True)),
        [{"x": x, "y": y} for x, y in zip(X, Y, strict=True)],
        [{"signal": x} for x in X],
    ],
)
def test_tuples_and_dicts_train_as_tensors_do(items):
    fit(expected := small_model(), X)
    fit(model := small_model(), items)
    assert torch.equal(model.encode(X), expected.encode(X))


def test_the_scaler_sees_what_the_sampler_draws_and_nothing_else():
    x = with_values(np.s_[12:], 1000)
    loader = DataLoader(x, batch_size=4, sampler=SubsetRandomSampler(range(12)))
    trainer(max_steps=1).fit(model := small_model(), loader)
    torch.testing.assert_close(model.averaged.scaler.mean, X[:12].mean((0, 1)))


def test_an_endless_stream_trains():
    class Endless(IterableDataset):
        def __iter__(self):
            while True:
                yield from X + 5

    fit(model := small_model(), Endless())
    torch.testing.assert_close(model.averaged.scaler.mean, X[:8].mean((0, 1)) + 5)


@pytest.mark.parametrize(
    ("x", "settings", "message"),
    [
        (with_values(np.s_[3, 3], torch.inf), {}, "infinite"),
        (X[..., :1], {}, "expects 2 channels; the data has 1"),
        (X.mT, {}, "channels-first"),
        (X[..., 0], {}, r"\(n, time, channels\)"),
        (X * torch.nan, {}, "no values"),
        (X, {"max_length": 30}, "max_length"),
    ],
)
def test_bad_training_data_is_refused(x, settings, message):
    with pytest.raises(InputError, match=message):
        fit(small_model(**settings), x)


@pytest.mark.parametrize(
    "setting",
    [
        {"alpha": 1.5},
        {"lambda_": -1},
        {"k": 0},
        {"windows": [1]},
        {"windows": []},
        {"windows": [10**6]},
        {"patch_pooling": "sum"},
        {"depth": 40},
    ],
)
def test_bad_settings_are_named(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        small_model(**setting)


@pytest.mark.parametrize("precision", ["bf16-mixed", "bf16-true"])
def test_half_precision_keeps_a_small_signal_on_a_large_offset(precision):
    x = 10 * X + 1e6
    full = fit(expected := small_model(mask_probability=0), x)
    half = fit(model := small_model(mask_probability=0), x, precision=precision)
    loss = half.callback_metrics["train/loss"]
    assert loss.dtype == torch.float32
    assert loss == pytest.approx(full.callback_metrics["train/loss"].item(), rel=0.1)
    torch.testing.assert_close(model.encode(x), expected.encode(x), atol=0.05, rtol=0)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_inputs_under_autocast_and_inference_mode(dtype, monkeypatch):
    """CPU autocast would hide what CUDA's FFT and softmax are given."""
    seen = set()
    for owner, name in (
        (torch.fft, "rfft"),
        (torch.Tensor, "softmax"),
        (torch.Tensor, "log_softmax"),
    ):
        original = getattr(owner, name)

        def spy(x, *args, original=original, **kwargs):
            seen.add(x.dtype)
            return original(x, *args, **kwargs)

        monkeypatch.setattr(owner, name, spy)
    model, x = small_model(k=40, **EVERYTHING), torch.from_numpy(waves(4, 150)[0]).to(dtype)
    with torch.autocast("cpu", dtype):
        model.training_step(x, 0).backward()
        with torch.inference_mode():
            assert model.training_step(x, 0).isfinite()
            assert model.encode(x).dtype == torch.float32
    assert seen == {torch.float32}
    assert all(p.grad.isfinite().all() for p in model.encoders.parameters())


@pytest.mark.parametrize("settings", VARIANTS, ids=str)
def test_a_planned_step_stays_on_its_device_and_never_reads_a_value(settings, monkeypatch):
    """Meta tensors hold no values and refuse to mix with CPU ones. They have no autocast."""
    monkeypatch.setattr(torch, "autocast", lambda *args, **kwargs: nullcontext())
    monkeypatch.setattr(torch, "is_autocast_enabled", lambda *args: False)
    model = small_model(**settings).to("meta")
    batch = Batch(torch.empty(4, 300, 2, device="meta"), [7, 150], [4], complete=False)
    model.objective(model.encoders, batch, None)["loss"].backward()
    assert all(p.grad.device.type == "meta" for p in model.encoders.parameters())


def test_compiled_encoders_match_and_new_windows_do_not_recompile(monkeypatch):
    graphs, training_graphs = [], []

    def backend(graph, inputs):
        graphs.append(graph)
        return graph

    compile_module = torch.nn.Module.compile
    monkeypatch.setattr(
        torch.nn.Module, "compile", lambda self, **kw: compile_module(self, backend=backend, **kw)
    )
    x = torch.randn(32, 40, 2, generator=torch.Generator().manual_seed(0))

    def steps(**settings):
        # Adam turns rounding in a gradient near zero into a whole step, so the weights stay put.
        # In float64, rounding cannot change which step of a patch has the maximum either.
        model, record = small_model(learning_rate=0, **settings), StepRecord()
        fit(model, x, steps=4, precision="64-true", callbacks=[record])
        training_graphs[:] = [len(graphs)]
        return record.steps, model.encoders["state"](x.double())

    expected, compiled = steps(), steps(compile_encoders=True)
    assert len({tuple(step["windows"]) for step in compiled[0]}) > 2
    assert 1 <= training_graphs[0] <= 2
    torch.testing.assert_close(compiled, expected, atol=1e-5, rtol=1e-4)


def test_inside_another_module_each_step_has_masks_of_its_own(monkeypatch):
    class Outer(LightningModule):
        def __init__(self):
            super().__init__()
            self.inner, self.losses = small_model(), []

        def training_step(self, batch, batch_idx):
            self.losses.append((loss := self.inner.training_step(batch, batch_idx)).item())
            return loss

        def configure_optimizers(self):
            return torch.optim.SGD(self.inner.encoders.parameters(), lr=0)

    monkeypatch.setattr((outer := Outer()).inner, "log", lambda *args, **kwargs: None)
    fit(outer, X, steps=4, batch_size=len(X))
    assert len(set(outer.losses)) == 4
