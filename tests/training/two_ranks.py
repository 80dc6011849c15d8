"""Run by torchrun: each rank trains its share of every case and saves what it computed."""

import sys
import time
from datetime import timedelta
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch
from torch.utils.data import DataLoader

from plants_lightning import callbacks
from plants_lightning.datamodules import ArrayDataModule
from plants_lightning.distributed import shared_map
from plants_lightning.linear import ridge
from plants_lightning.linear.one_vs_rest import fit_one_vs_rest
from plants_lightning.objective import losses, patch_encoding
from tests.support import StepRecord, regimes, seasonal, small_model, trainer, waves

X = torch.from_numpy(waves(8, 60)[0])
X[4:, 50:] = torch.nan
ABLATIONS = {
    "default": {"forecast_weight": 1},
    "no local": {"alpha": 0},
    "no global": {"alpha": 1},
    "no transition": {"lambda_": 1},
    "one patch": {"windows": [60]},
    "paper": {"encode_patches": True, "causal": False, "cosine_temperature": None},
    "uneven": {"view_weight": 1, "windows": [7, 20]},
    "dealt patches": {"windows": [3], "max_patches": 6},
    "alone": {"gather_samples": False, "view_weight": 1},
}


def second_step(name, batch, **settings):
    """A second step fails under DDP if the first left a parameter unused."""
    model, record = (
        small_model(mask_probability=0, learning_rate=0, **ABLATIONS[name]),
        StepRecord(),
    )
    model.averaged.scaler.fitted.fill_(True)
    run = trainer(max_steps=2, callbacks=[record], use_distributed_sampler=False, **settings)
    # Each rank draws views of its own, so here a view follows from its series.
    with patch.object(patch_encoding, "warped_view", lambda x, _: x.roll(1, dims=2) * 1.5):
        run.fit(model, DataLoader(batch, batch_size=8))
    return record.steps[-1]


def large_heads(mapper):
    x = np.random.default_rng(0).normal(size=(60, 40))
    labels = (x[:, :20] > 0.5).astype(int)
    with patch.object(ridge, "_LARGE", 10):
        held_out = ridge.leave_one_out_ridge(x, labels, np.logspace(-2, 1, 8), mapper).held_out
    return [torch.tensor(a) for a in (held_out, *fit_one_vs_rest(x @ x.T, labels, mapper))]


def slow_on_the_second_rank(seconds):
    time.sleep(seconds)
    return seconds


def datamodules():
    x, y = waves(23)
    noisy = x + torch.randn(x.shape, generator=torch.Generator().manual_seed(0)).numpy() * 2
    recordings = [regimes(6, seed=seed) for seed in range(5)]
    long = [regimes(3, 200, seed) for seed in range(3)]
    flags = [(torch.arange(300) % 70 == 69).long().numpy() for _ in range(3)]
    return {
        "classification": ArrayDataModule(noisy, y, x_test=noisy[:7] + 1, y_test=y[:7]),
        "multilabel": ArrayDataModule(noisy, torch.eye(3)[y].long(), task="multilabel"),
        "regression": ArrayDataModule(noisy, y - 0.5, task="regression"),
        "clustering": ArrayDataModule(x, y, task="clustering"),
        "forecasting": ArrayDataModule(seasonal(400), horizons=[4]),
        "anomaly": ArrayDataModule(
            [seasonal(300, seed=s) + 9 * f[:, None] for s, f in enumerate(flags)],
            flags,
            task="anomaly",
        ),
        "states": ArrayDataModule(
            [x for x, _ in recordings], [y for _, y in recordings], task="states"
        ),
        "found_states": ArrayDataModule(
            [x for x, _ in long], x_test=[long[0][0]], y_test=[long[0][1]], task="states"
        ),
    }


def probed(task, data, folder, weights=None, **settings):
    """Fit unless given weights, then validate, test and predict."""
    options = {"vus": False} if task == "anomaly" else {}
    probe = callbacks.PROBES[data.schema.task](plots=False, **options)
    writer = callbacks.EmbeddingWriter(folder / f"{task}.npz", answers=folder / f"{task}.csv")
    run = trainer(
        max_steps=2, callbacks=[probe, writer], default_root_dir=folder / task, **settings
    )
    model = small_model()
    if weights is None:
        run.fit(model, data)
        run.save_checkpoint(folder / f"{task}.ckpt")
    scores = run.validate(model, data, ckpt_path=weights, verbose=False)[0]
    scores |= run.test(model, data, ckpt_path=weights, verbose=False)[0]
    run.predict(model, data, ckpt_path=weights)
    return {name: value for name, value in scores.items() if name != "val/loss"}


if __name__ == "__main__":
    import os

    folder, rank, ddp = (
        Path(sys.argv[1]),
        int(os.environ["RANK"]),
        {"devices": 2, "strategy": "ddp"},
    )
    results = {}
    for name in ABLATIONS:
        cut = 7 if name == "uneven" else 4
        with patch.object(losses, "cross_entropies", wraps=losses.cross_entropies) as spy:
            results[name] = second_step(name, X[:cut] if rank == 0 else X[cut:, :50], **ddp)
        if name == "uneven":
            results["compared"] = [tuple(call.args[0].shape) for call in spy.call_args_list[:3]]
    results["heads"] = large_heads(shared_map)
    for task, data in datamodules().items():
        results[task] = probed(task, data, folder, **ddp)
    torch.distributed.group.WORLD.set_timeout(timedelta(seconds=2))
    results["uneven work"] = list(shared_map(slow_on_the_second_rank, [0, 4]))
    torch.save(results, folder / f"rank_{rank}.pt")
