import pytest
import torch

from plants_lightning.training.defaults import precision_for


@pytest.mark.parametrize(
    ("native", "batch_steps", "expected"),
    [(True, 16 * 256, "bf16-mixed"), (True, 16 * 30, "32-true"), (False, 16 * 256, "32-true")],
)
def test_bf16_needs_the_hardware_and_a_large_batch(monkeypatch, native, batch_steps, expected):
    monkeypatch.setattr(torch.cpu, "_is_avx512_bf16_supported", lambda: native)
    assert precision_for("cpu", batch_steps) == expected
