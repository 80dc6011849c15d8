"""Loaders, datamodules and modules as users write them."""

import random

import numpy as np
import torch
from lightning import LightningDataModule, LightningModule
from torch.utils.data import (
    DataLoader,
    Dataset,
)

from plants_lightning.callbacks import ClassificationProbe
from tests.support import waves

X, Y = map(torch.from_numpy, waves())


NEW = torch.from_numpy(waves(9, seed=1)[0])


NAMES = np.array(["walk", "run", "sit"])


HOT, STEPS = torch.eye(3)[Y], torch.arange(40).expand(24, 40)


SIZES = Y[:, None].double() + 0.5


def loader(*columns, batch_size=5, **settings):
    items = columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))
    return DataLoader(items, batch_size=batch_size, **settings)


def probe(kind=ClassificationProbe):
    return kind(controls=False, plots=False)


class Staged(LightningDataModule):
    """Has no dataset until it is set up for that stage."""

    def __init__(self):
        super().__init__()
        self.calls = []

    def prepare_data(self):
        self.calls.append("prepare")

    def setup(self, stage):
        self.calls.append(stage)
        if stage == "fit":
            self.train = list(zip(X, NAMES[Y], strict=True))
        if stage == "test":
            self.test = list(zip(NEW, NAMES[Y[:9]], strict=True))

    def train_dataloader(self):
        return loader(self.train, shuffle=True, drop_last=True)

    def test_dataloader(self):
        return loader(self.test)


class Noisy(Dataset):
    def __len__(self):
        return len(X)

    def __getitem__(self, index):
        noise = torch.rand(()) + np.random.rand() + random.random()  # noqa: NPY002
        return X[index] + noise / 10, Y[index]


class Theirs(LightningModule):
    def __init__(self):
        super().__init__()
        self.layer, self.seen = torch.nn.Linear(2, 8), 0

    def encode(self, x, pooling=None):
        return self.layer(x.nan_to_num())

    def training_step(self, batch):
        self.seen += len(batch[0])
        return self.encode(batch[0]).square().mean()

    def test_step(self, batch):
        pass

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), lr=0.01)
