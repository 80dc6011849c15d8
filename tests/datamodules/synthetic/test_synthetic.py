"""Made-up series."""

from itertools import islice
from types import SimpleNamespace

import numpy as np
import torch

from plants_lightning.datamodules import SyntheticDataModule
from plants_lightning.datamodules.synthetic.recipes import made_up_series


def batches(seed=0, epoch=0, rank=0):
    data = SyntheticDataModule(batch_size=2)
    data.load_state_dict({"seed": seed})
    data.trainer = SimpleNamespace(global_rank=rank, world_size=2)
    loader = data.train_dataloader()
    loader.sampler.set_epoch(epoch)
    return {float(torch.nansum(batch["x"])) for batch in islice(loader, 5)}


def test_batches_follow_from_the_seed_and_never_come_twice():
    assert batches() == batches()
    assert len(batches() | batches(seed=1) | batches(epoch=1) | batches(rank=1)) == 20


def test_series_are_finite_and_of_every_kind():
    random = np.random.default_rng(0)
    drawn = [made_up_series(random, length) for length in [20, 60, 300, 2500] * 100]
    assert {(1, 1), (4, 1), (12, 1), (7, 364), (24, 168)} <= {periods for _, periods in drawn}
    series = [values for values, _ in drawn]
    assert not any(np.isinf(values).any() for values in series)
    assert any(np.isnan(values).any() for values in series)
    assert any((values == 0).mean() > 0.5 for values in series)
    assert any((values < 0).any() for values in series)
