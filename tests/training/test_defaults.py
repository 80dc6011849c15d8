from collections import defaultdict

import numpy as np
import pytest
import torch

from plants_lightning.command.trainer_defaults import schedule_for, trainer_settings
from plants_lightning.datamodules import ArrayDataModule
from plants_lightning.training.defaults import precision_for


@pytest.mark.parametrize(
    ("native", "batch_steps", "expected"),
    [(True, 16 * 256, "bf16-mixed"), (True, 16 * 30, "32-true"), (False, 16 * 256, "32-true")],
)
def test_bf16_needs_the_hardware_and_a_large_batch(monkeypatch, native, batch_steps, expected):
    monkeypatch.setattr(torch.cpu, "_is_avx512_bf16_supported", lambda: native)
    assert precision_for("cpu", batch_steps) == expected


@pytest.mark.parametrize(
    ("strategy", "expected"),
    [("ddp", "bf16-mixed"), ("ddp_fork", "32-true"), ("ddp_notebook", "32-true")],
)
def test_a_gpu_is_not_asked_before_ranks_are_forked(strategy, expected, monkeypatch):
    asked = []
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda **_: not asked.append(1))
    given = defaultdict(lambda: None, accelerator="cuda", strategy=strategy, max_steps=5)
    assert trainer_settings(given, np.array([100]), 1)["precision"] == expected
    assert bool(asked) == (expected == "bf16-mixed")


def test_pretraining_is_shorter_only_where_the_answers_do_not_rest_on_it():
    def steps(x, y=None, tunes=True, **settings):
        given = dict.fromkeys(["max_epochs", "max_time", "check_val_every_n_epoch"])
        given |= {"precision": "32", "max_steps": -1, "val_check_interval": None}
        return schedule_for(ArrayDataModule(x, y, **settings), given, tunes=tunes)["max_steps"]

    x, y = np.random.default_rng(0).normal(size=(2000, 20, 1)), np.arange(40) % 2
    assert steps(x[:40], y) == 100
    assert steps(x[:40], y, tunes=False) == steps(x[:40], [*y[:20], *[None] * 20]) == 200
    assert steps(x, horizons=2) == 200 < steps(x)
