"""A model of clips, applied to long recordings."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import plants_lightning
from plants_lightning.applying import windows
from plants_lightning.applying.stretches import Stretches
from plants_lightning.data import Split
from plants_lightning.datamodules import FileDataModule
from plants_lightning.errors import InputError
from tests.support import SMALL, plants

from .conftest import START, moves

DAY = ["walk"] * 3 + ["run"] * 2 + ["walk"] * 2


@pytest.mark.usefixtures("rendered")
def test_from_a_recording_to_its_segments_and_back(clip_run, tmp_path, monkeypatch):
    monkeypatch.setattr(windows, "_MOST_IN_A_PIECE", 4)
    day = moves(DAY, seed=1)
    day.to_csv("day.csv", index=False)
    outputs = ["--answers=a.csv", "--segments=s.csv", "--plot=p.png", "--output=z.npz"]
    plants("predict", "day.csv", f"--ckpt_path={clip_run}", "--window=60", "--stride=20", *outputs)
    answers = pd.read_csv("a.csv", parse_dates=["start", "end"], keep_default_na=False)
    assert_array_equal(answers.start, day.time[:361:20])
    assert_array_equal(answers.end, day.time[59::20])
    assert answers.prediction[::3].tolist() == DAY
    assert len(np.load("z.npz")["embeddings"]) == len(answers) and (tmp_path / "p.png").is_file()

    predictor = plants_lightning.load(clip_run)
    in_python = predictor.predict("day.csv", window=60, stride=20)
    pd.testing.assert_frame_equal(in_python, answers, check_dtype=False)
    alone = predictor.predict(day[100:160])
    assert_allclose(alone.probability_run, answers.probability_run[5], atol=1e-4)

    segments = pd.read_csv("s.csv", parse_dates=["start"])
    assert segments.prediction.tolist() == ["walk", "run", "walk"]
    assert_allclose((segments.start - START).dt.total_seconds(), [0, 18, 30], atol=2)
    states = FileDataModule("day.csv", labels_from="s.csv").require("predict").labels[0]
    assert_array_equal(states, np.repeat([1, 0, 1], segments.steps))


def test_windows_keep_their_zone_and_warnings_and_skip_empty_time(clip_run):
    day = moves(DAY).assign(time=lambda rows: rows.time.dt.tz_localize("Europe/Paris"))
    day.loc[60:119, ["ax", "ay", "az"]] = day.loc[300:359, "ax"] = np.nan
    answers = plants_lightning.load(clip_run).predict(day, window=60)
    assert answers.start.tolist() == day.time[[0, 120, 180, 240, 300, 360]].tolist()
    assert answers.warning.tolist() == ["", "", "", "", "channel ax is empty", ""]


def test_runs_end_with_their_recording_and_at_a_hole():
    first = np.ones((10, 1))
    first[4:6] = np.nan
    runs, names = windows.merged(Stretches.of(Split([first, first[:4]]), 2), np.array([*"aaabbb"]))
    assert runs.places.tolist() == [[0, 0, 4], [0, 6, 8], [0, 8, 10], [1, 0, 4]]
    assert "".join(names) == "aabb"


def test_memory_does_not_follow_the_length(clip_run, monkeypatch):
    monkeypatch.setattr(windows, "_MOST_IN_A_PIECE", 8)
    predictor, peaks = plants_lightning.load(clip_run), []
    answer = predictor.head.tables
    for count in (16, 160):
        cases = Stretches.of(Split([np.random.default_rng(0).normal(size=(60 * count, 3))]), 60)
        tracemalloc.start()
        for _ in windows.window_tables(predictor.model, answer, cases, predictor.model.schema):
            pass
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.usefixtures("rendered")
def test_numbers_are_drawn_but_not_merged(tmp_path):
    sizes = np.linspace(1, 3, 20)
    x = sizes[:, None, None] * np.sin(np.arange(40.0))[:, None]
    predictor = plants_lightning.fit(x, sizes, max_steps=2, model_params=SMALL, test_fraction=0)
    predictor.save("size.ckpt")
    np.save("long.npy", np.vstack(x[[2, 17]]))
    run = ["predict", "long.npy", "--ckpt_path=size.ckpt", "--window=40"]
    plants(*run, "--answers=a.csv", "--plot=p.png")
    answers = pd.read_csv("a.csv")
    assert answers[["start", "end"]].to_numpy().tolist() == [[0, 39], [40, 79]]
    assert_allclose(answers.prediction, sizes[[2, 17]], atol=0.2)
    with pytest.raises(SystemExit, match="gives numbers"):
        plants(*run, "--segments=s.csv")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"stride": 5}, "stride needs window"),
        ({"window": 500}, "window is 500 steps, but series '0' has 420"),
        ({"window": 60, "stride": 0}, "stride must be at least 1"),
        ({"window": 2.5}, "window must be"),
    ],
)
def test_bad_windows_are_refused(clip_run, settings, message):
    with pytest.raises(InputError, match=message):
        plants_lightning.load(clip_run).predict(moves(DAY), **settings)
