import pytest
import torch

from plants_lightning.objective import patch_encoding, window_stack
from tests.support import small_model, waves

X = torch.from_numpy(waves(6, 31)[0]).double()
X[1, 9:], X[3, :15] = torch.nan, torch.nan


def step(**settings):
    model = small_model(mask_probability=0, view_weight=1, forecast_weight=1, **settings).double()
    loss = model.training_step(X, 0)
    gradients = torch.autograd.grad(loss, list(model.encoders.parameters()))
    return loss, gradients, model.averaged.spreads


@pytest.mark.parametrize("windows", [[10, 4, 31], [3, 16]])
def test_stacked_windows_give_what_a_pass_for_each_gives(monkeypatch, windows):
    settings = small_model().objective.settings
    assert window_stack.group_windows(windows, len(X), X, settings) == [windows]
    stacked = step(windows=windows)
    monkeypatch.setattr(window_stack, "_MOST_CPU_PADDING", -1)
    torch.testing.assert_close(stacked, step(windows=windows), atol=1e-6, rtol=1e-5)


def test_a_batch_in_parts_gives_what_it_gives_whole(monkeypatch):
    whole = step()
    monkeypatch.setattr(patch_encoding, "_CPU_STEPS", 5 * 31)
    torch.testing.assert_close(step(), whole)
