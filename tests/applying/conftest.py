import numpy as np
import pandas as pd
import pytest

from tests.support import fit_command

START = pd.Timestamp("2024-03-01 08:00")


def moves(states, steps=60, seed=0):
    """A recording at 10 Hz with a stretch for each of the states: slow waves, or fast ones."""
    kinds, time = np.repeat(states, steps), np.arange(len(states) * steps)
    x = np.where(kinds == "run", 3 * np.sin(time / 1.5), np.sin(time / 6))
    noise = np.random.default_rng(seed).normal(0, 0.1, (3, len(x)))
    times = START + pd.to_timedelta(100 * time, "ms")
    return pd.DataFrame({"time": times, "ax": x + noise[0], "ay": noise[1], "az": x / 2 + noise[2]})


def clips(count=30):
    names = ["walk", "run"] * (count // 2)
    return moves(names).assign(id=np.arange(count).repeat(60), label=np.repeat(names, 60))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="package")
def clip_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clips")
    clips().to_parquet(folder / "clips.parquet")
    return fit_command(folder, folder / "clips.parquet")
