"""Run by torchrun: each rank probes and embeds ordinary loaders, and saves what it read."""

import os
import sys
from pathlib import Path

import numpy as np
import torch
from torch.utils.data import DataLoader, Dataset, IterableDataset, SubsetRandomSampler

from plants_lightning.adapter.source import trainer_source
from plants_lightning.callbacks import ClassificationProbe, EmbeddingWriter
from tests.support import small_model, trainer, waves

X, Y = map(torch.from_numpy, waves(23))
NEW = torch.from_numpy(waves(7, seed=1)[0])
RANK = int(os.environ.get("RANK", 0))


class Augmented(Dataset):
    """With noise that no global seed decides."""

    generator = np.random.default_rng(RANK)

    def __len__(self):
        return len(X)

    def __getitem__(self, index):
        return X[index] + self.generator.uniform(0, 0.01), Y[index]


class Sharded(IterableDataset):
    def __iter__(self):
        return iter(NEW[:4] if RANK == 0 else NEW[4:])


if __name__ == "__main__":
    folder, ddp = Path(sys.argv[1]), {"devices": 2, "strategy": "ddp"}
    probe = ClassificationProbe(controls=False, plots=False)
    run = trainer(max_epochs=1, callbacks=[probe], default_root_dir=folder, **ddp)
    model = small_model()
    train = DataLoader(Augmented(), batch_size=4, sampler=SubsetRandomSampler(range(2, 23)))
    run.fit(model, train)
    split = trainer_source(run, "classification").split("train")
    test = DataLoader(list(zip(NEW, Y, strict=False)), batch_size=2)
    scores = run.test(model, test, verbose=False)[0]
    predicted = {
        "plain": test,
        "stream": DataLoader(Sharded(), batch_size=2),
        "by hand": DataLoader(NEW, sampler=range(RANK, 7, 2)),
    }
    for name, loader in predicted.items():
        writer = EmbeddingWriter(folder / f"{name}.npz")
        run = trainer(callbacks=[writer], use_distributed_sampler=name != "by hand", **ddp)
        run.predict(model, loader)
    results = {"train": torch.tensor(np.stack(split.series)), "scores": scores}
    torch.save(results | {"z": model.encode(NEW)}, folder / f"rank_{RANK}.pt")
