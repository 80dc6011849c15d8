"""The inputs of the base model."""

import numpy as np
import pandas as pd
import pytest
import torch
from torch.testing import assert_close

from plants_lightning.nn.folds import CANDIDATES, DESCRIPTORS, INPUTS, Folds, fading_means

PERIODS = torch.tensor([[7, 28], [12, 1], [1, 1]])


def series(steps=150):
    generator = torch.Generator().manual_seed(0)
    x = torch.randn(3, steps, generator=generator, dtype=torch.float64).cumsum(1) + 30
    return x.masked_fill(torch.rand(x.shape, generator=generator) < 0.1, torch.nan)


def everything(x, periods, origin=99):
    folds, leads = Folds(x, periods), torch.arange(1, 40).expand(len(x), -1)
    return folds.inputs()[:, : origin + 1], *folds.ahead(torch.full_like(leads, origin), leads)


@pytest.mark.parametrize("period", [1, 7])
def test_a_fold_is_the_fading_mean_of_each_phase(period):
    x = series()
    by_phase = pd.DataFrame(x.T.numpy()).groupby(np.arange(150) % period)
    expected = by_phase.transform(lambda rows: rows.ewm(alpha=1 / 5).mean()).to_numpy().T
    found = fading_means(x, [5], torch.full((3, 1), period))[0]
    assert_close(found, torch.tensor(expected), equal_nan=True)


def test_the_sizes_are_as_stated():
    sizes = [part.shape[-1] for part in everything(series(), PERIODS)]
    assert sizes == [INPUTS, CANDIDATES, DESCRIPTORS]


def test_nothing_depends_on_a_later_step():
    assert_close(everything(series(), PERIODS), everything(series()[:, :100], PERIODS))


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_nothing_depends_on_the_unit(unit):
    assert_close(everything(unit * series(), PERIODS), everything(series(), PERIODS))


def test_nothing_depends_on_the_other_series():
    together = [part[1:2] for part in everything(series(), PERIODS)]
    assert_close(list(everything(series()[1:2], PERIODS[1:2])), together)
