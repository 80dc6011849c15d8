"""Run by torchrun: each rank trains its share of every case and saves what it computed."""

import sys
from pathlib import Path

import torch
from torch.utils.data import DataLoader

from plants_lightning import callbacks
from plants_lightning.datamodules import ArrayDataModule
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
    "uneven": {},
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
    run.fit(model, DataLoader(batch, batch_size=8))
    return record.steps[-1]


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
        results[name] = second_step(name, X[:cut] if rank == 0 else X[cut:, :50], **ddp)
    for task, data in datamodules().items():
        results[task] = probed(task, data, folder, **ddp)
    torch.save(results, folder / f"rank_{rank}.pt")
