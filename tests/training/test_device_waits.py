"""How often the host would wait for a GPU in a step, counted by the calls that make it wait."""

import pytest
import torch
from lightning import Callback
from torch import Tensor
from torch.overrides import TorchFunctionMode

from plants_lightning.callbacks.progress import StepBar
from plants_lightning.tasks.record import RECORDING_DEFAULTS, SERIES_DEFAULTS
from tests.support import fit, small_model, waves

READS = {"item", "tolist", "numpy", "cpu", "__bool__", "__int__", "__float__", "__index__"}
SIZED_BY_VALUES = {"nonzero", "unique", "masked_select", "bincount"}


class Waits(TorchFunctionMode, Callback):
    """From the start of one step to that of the next, so that Lightning's logging counts too."""

    def __init__(self):
        super().__init__()
        self.steps = [[]]

    def on_train_batch_start(self, *args):
        self.steps.append([])

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, kwargs = function.__name__, kwargs or {}
        copies = name == "new_tensor" or (name in ("tensor", "as_tensor") and "device" in kwargs)
        indices = args[1] if name in ("__getitem__", "__setitem__") else ()
        indices = indices if isinstance(indices, tuple) else (indices,)
        masks = any(isinstance(index, Tensor) and index.dtype == torch.bool for index in indices)
        if name in READS | SIZED_BY_VALUES or copies or masks:
            self.steps[-1].append(name)
        return function(*args, **kwargs)


@pytest.mark.parametrize("defaults", [SERIES_DEFAULTS, RECORDING_DEFAULTS])
def test_a_pretraining_step_waits_twice(defaults):
    x, waits = waves(64)[0], Waits()
    x[::2, 30:] = float("nan")
    settings = {"callbacks": [waits, StepBar()], "enable_progress_bar": True}
    with waits:
        run = fit(small_model(**defaults.model), torch.from_numpy(x), 5, **settings)
    assert waits.steps[2:5] == [["tolist", "tolist"]] * 3
    assert "train/loss" in run.progress_bar_metrics and "train/window_1" in run.callback_metrics
