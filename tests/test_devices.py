"""What must hold on any device. `python -m benchmarks.devices` runs these on a user's GPUs."""

from functools import partial

import numpy as np
import pytest
import torch

from plants_lightning import Stream
from plants_lightning.features.pooling import Pooler
from plants_lightning.objective.similarity import max_cross_correlation
from tests import miniature
from tests.objective.reference import normal
from tests.ranks import plants_on_two_ranks
from tests.support import SMALL_FLAGS, fit, metrics_of, plants, run_python, small_model, waves

X = torch.from_numpy(waves(16, 60)[0])
ALL_TERMS = {"view_weight": 1, "forecast_weight": 1}
# A GPU convolves float32 with ten bits of precision, unless it is told not to.
ROUNDING = {"atol": 1e-2, "rtol": 1e-2}


@pytest.fixture(params=["cpu", "cuda"])
def device(request):
    if request.param == "cuda" and not torch.cuda.is_available():
        pytest.skip("needs a GPU")
    return request.param


@pytest.mark.parametrize("precision", ["32-true", "16-mixed", "bf16-mixed", "bf16-true"])
@pytest.mark.filterwarnings("ignore:.*AMP with fp16 is not supported on CPU")
def test_training_lowers_the_loss(device, precision):
    def last_loss(steps):
        model = small_model(learning_rate=1e-2, **ALL_TERMS)
        run = fit(
            model, 1000 * X + 1e6, steps, 16, accelerator=device, precision=precision, devices=1
        )
        return run.callback_metrics["train/loss"]

    assert last_loss(20) < 0.9 * last_loss(1)


def test_the_loss_and_gradients_are_those_of_float64(device):
    def step(where, dtype):
        model = small_model(mask_probability=0, forecast_weight=1, patch_pooling="mean")
        loss = model.to(where, dtype).training_step(X.to(where, dtype), 0)
        gradients = torch.autograd.grad(loss, list(model.encoders.parameters()))
        return [values.cpu().float() for values in (loss, *gradients)]

    torch.testing.assert_close(step(device, torch.float32), step("cpu", torch.float64), **ROUNDING)


@pytest.mark.parametrize("window", [50, 150])
def test_mxcorr_is_the_best_of_all_lags(device, window):
    patches = normal(40, window, 2)
    unit = torch.nn.functional.normalize(patches - patches.mean(1, keepdim=True), dim=1)
    lags = [torch.einsum("iwc,jwc->ijc", unit.roll(lag, 1), unit) for lag in range(window)]
    expected = torch.stack(lags).amax(0).mean(-1).float()
    torch.testing.assert_close(max_cross_correlation(patches.float().to(device)).cpu(), expected)


def test_embeddings_streams_and_features_agree(device):
    model = small_model()
    with torch.no_grad():
        expected = small_model().double()(X.double()).float()
    model.to(device)
    for z in (model.encode(X.to(device), None), Stream(model).update(X.to(device))):
        assert z.device.type == device
        torch.testing.assert_close(z.cpu(), expected, **ROUNDING)
    pooler = Pooler(model, "rich").fit(X.numpy())
    np.testing.assert_allclose(pooler.part(pooler(X.numpy()), "max"), expected.amax(1), **ROUNDING)


def test_the_command_line_on_two_devices(device, tmp_path):
    if device == "cuda" and torch.cuda.device_count() < 2:
        pytest.skip("needs two GPUs")
    ddp = ["--trainer.devices=2", "--trainer.strategy=ddp", f"--trainer.accelerator={device}"]
    data = ["--data=PTBXLDataModule", f"--data.root={miniature.write_ptbxl(tmp_path / 'ecg')}"]
    output = run_python(
        "cli.py",
        "fit",
        *data,
        *SMALL_FLAGS,
        *ddp,
        "--trainer.max_steps=4",
        "--then_test=true",
        f"--trainer.default_root_dir={tmp_path / 'run'}",
    )
    assert output.count("Wrote the test's results") == 1
    (folder,) = (tmp_path / "run").iterdir()
    plants("test", "--ckpt_path", folder / "last.ckpt")
    assert metrics_of(folder / "test_0") == pytest.approx(metrics_of(folder / "test_1"), abs=1e-2)
    # Forks start far sooner, but they run on the CPU.
    on_two = plants_on_two_ranks if device == "cpu" else partial(run_python, "cli.py")
    on_two("predict", "--ckpt_path", folder / "last.ckpt", *ddp)
    assert [path.name for path in folder.glob("*.npz")] == ["embeddings.npz"]
    plants("fit", "--ckpt_path", folder / "last.ckpt", "--trainer.max_steps=6")
    assert torch.load(folder.with_name("version_1") / "last.ckpt")["global_step"] == 6
