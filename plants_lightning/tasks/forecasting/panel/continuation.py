"""Training the base model further, on the series that it is to forecast."""

from collections.abc import Sequence

import numpy as np
import torch

from plants_lightning.inference.base_network import BaseNetwork, Periods
from plants_lightning.objective.hidden_steps import WINDOW

_BATCH_STEPS = 2048
_LONGEST_CROP = 2400
_LEARNING_RATE = 3e-4
_MOST_STEPS = 100
_MOST_EPOCHS = 8


def continued(series: Sequence[np.ndarray], periods: Periods, most_steps: int) -> BaseNetwork:
    """The shipped network after some steps on raw (time,) series; fewer on little data."""
    lengths = np.array(list(map(len, series)))
    steps = min(most_steps, _MOST_STEPS, _MOST_EPOCHS * int(lengths.sum()) // _BATCH_STEPS)
    random, generator = np.random.default_rng(0), torch.Generator().manual_seed(0)
    with torch.inference_mode(False), torch.enable_grad():
        network = BaseNetwork.of()
        optimiser = torch.optim.AdamW(network.parameters(), _LEARNING_RATE)
        for step in range(steps):
            rate = _LEARNING_RATE * min((step + 1) / 10, 1, 2 * (1 - step / steps))
            optimiser.param_groups[0]["lr"] = rate
            x = torch.tensor(_crops(series, lengths, random))
            of_rows = torch.tensor([periods] * len(x))
            network.objective.forecast_loss(network.encoder, x, of_rows, generator).backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 0.5)
            optimiser.step()
            optimiser.zero_grad()
    return network


def _crops(
    series: Sequence[np.ndarray], lengths: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """(n, time), with NaN beyond a series' ends, so that any of its steps may be in the middle."""
    longest = int(lengths.max())
    window = min(longest, WINDOW)
    margin = min(longest - window, (_LONGEST_CROP - window) // 2)
    chosen = random.choice(len(series), min(_BATCH_STEPS // window, 64), p=lengths / lengths.sum())
    crops = np.full((len(chosen), window + 2 * margin), np.nan)
    for crop, index in zip(crops, chosen, strict=True):
        start = random.integers(max(lengths[index] - window, 0) + 1) - margin
        values = series[index][max(start, 0) : start + len(crop)]
        crop[max(-start, 0) :][: len(values)] = values
    return crops
