import pytest
import torch
from torch.nn import functional

from plants_lightning.errors import InputError
from plants_lightning.objective.periods import dominant_windows

from . import reference
from .reference import normal


@pytest.mark.parametrize("length", [3, 8, 37, 64])
@pytest.mark.parametrize("k", [1, 3, 30])
def test_windows_match_equation_1(length, k):
    x = normal(3, length, 2, seed=length)
    assert dominant_windows(x.float(), k) == reference.windows(x.numpy(), k)


def test_windows_ignore_padding_gaps_and_offset():
    time = torch.arange(96.0)
    x = (1e4 + 2 * torch.sin(time * torch.pi / 6) + torch.sin(time * torch.pi / 16))[None, :, None]
    x[0, 40:44] = torch.nan
    assert dominant_windows(functional.pad(x, (0, 0, 0, 31), value=torch.nan), 2) == [12, 32]


def test_two_steps_have_no_period():
    with pytest.raises(InputError, match="at least 3"):
        dominant_windows(torch.ones(1, 2, 1), 1)
