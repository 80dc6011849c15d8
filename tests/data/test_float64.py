"""Float64 input keeps its precision, also where the device has no such type."""

from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from lightning import LightningModule
from torch.utils._python_dispatch import TorchDispatchMode

from plants_lightning import Stream
from plants_lightning.data.tensors import pad_batch
from plants_lightning.datamodules import ArrayDataModule
from plants_lightning.nn.scaler import Scaler
from tests.support import fit, small_model, waves

X, Y = waves(48)


def test_float64_keeps_a_small_signal_on_a_large_offset():
    x = 51.5 + 1e-7 * X.astype(np.float64)  # float32 has steps of 4e-6 there
    fit(model := small_model(), x)
    expected = (x - x.mean(axis=(0, 1))) / x.std(axis=(0, 1))
    np.testing.assert_allclose(model.averaged.scaler(torch.tensor(x)), expected, atol=1e-4)
    np.testing.assert_allclose(Stream(model).update(x), model.encode(x, None), atol=1e-4)


def test_so_do_the_two_float32_parts_that_go_to_another_device():
    x = 51.5 + 1e-7 * X.astype(np.float64)
    x[0, 0] = np.nan, np.inf
    mean, scaler = np.array([51.5 + 1e-8, 51.5 - 1e-8]), Scaler(2)
    scaler.set(mean, np.ones(2))
    centred = scaler._centred_in_parts(torch.tensor(x))
    assert centred.dtype == torch.float32
    np.testing.assert_allclose(centred, x - mean, atol=1e-12)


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
