"""What to label next."""

import numpy as np
import pandas as pd
import pytest

import plants_lightning
from plants_lightning.applying import suggestions
from plants_lightning.data import Schema, Split
from plants_lightning.errors import InputError
from plants_lightning.features.encoding import RawValues
from tests.support import fit_command, plants, waves

from .conftest import clips, moves


def test_from_no_labels_to_classes_and_on(tmp_path):
    data = clips()
    truth = data.groupby("id").label.first()
    data.drop(columns="label").to_csv("clips.csv", index=False)
    run = fit_command(tmp_path / "first", "clips.csv")
    plants("predict", f"--ckpt_path={run}", "--suggest=labels.csv", "--count=4")
    table = pd.read_csv("labels.csv")
    assert list(table) == ["id", "start", "end", "label"] and table.label.isna().all()
    assert set(truth[table.id[:2]]) == {"walk", "run"} and (tmp_path / "labels.png").is_file()
    assert plants_lightning.load(run).suggest("clips.csv", 4).id.tolist() == table.id.tolist()

    table.assign(label=truth[table.id].to_numpy()).to_csv("labels.csv", index=False)
    labelled = ["clips.csv", "--data.labels_from=labels.csv", "--data.test_fraction=0"]
    run = fit_command(tmp_path / "second", *labelled)
    plants("predict", f"--ckpt_path={run}", "--suggest=more.csv", "--count=99", "--answers=a.csv")
    assert sorted([*pd.read_csv("more.csv").id, *table.id]) == list(range(30))
    assert pd.read_csv("a.csv").prediction.tolist() == truth.tolist()
    with pytest.raises(SystemExit, match="different files"):
        plants("predict", f"--ckpt_path={run}", "--suggest=labels.csv")


@pytest.mark.usefixtures("rendered")
def test_stretches_of_a_recording_come_back_as_states(tmp_path):
    states = ["walk", "run", "run", "walk"] * 4
    day = moves(states)
    day.to_csv("day.csv", index=False)
    run = fit_command(tmp_path / "first", "day.csv")
    plants("predict", f"--ckpt_path={run}", "--suggest=labels.csv", "--count=6", "--window=30")
    table = pd.read_csv("labels.csv")
    firsts = day.time.searchsorted(pd.to_datetime(table.start))
    table.assign(label=np.repeat(states, 60)[firsts]).to_csv("labels.csv", index=False)
    labelled = ["day.csv", "--data.labels_from=labels.csv", "--data.test_fraction=0"]
    run = fit_command(tmp_path / "second", *labelled)
    more = ["--suggest=more.csv", "--window=30", "--count=99"]
    plants("predict", f"--ckpt_path={run}", *more)
    assert sorted([*table.start, *pd.read_csv("more.csv").start]) == [
        f"{time:%Y-%m-%dT%H:%M:%S}" for time in day.time[::30]
    ]
    answers = plants_lightning.load(run).predict("day.csv")
    assert (answers.prediction == np.repeat(states, 60)).mean() > 0.85


def test_a_smaller_kind_is_among_the_first():
    x, y = waves(60, classes=3)
    x, y = x[kept := (y < 2) | (np.arange(60) < 24)], y[kept]
    chosen = suggestions.suggest(RawValues(x), None, Split(x), Schema("none", ("u", "v")), 4)
    assert set(y[chosen.places[:, 0]]) == {0, 1, 2}


def test_medoids_avoid_known_points_and_follow_their_weights():
    points, none = np.array([0, 1, 2, 50, 51, 52, 100, 101, 102.0])[:, None], np.empty((0, 1))
    even, doubts = np.ones(9), np.repeat([0.1, 0.1, 1], 3)
    assert set(suggestions.medoids(points, points[[1]], even, 2) // 3) == {1, 2}
    assert suggestions.medoids(points, none, even, 1) == [4]
    assert suggestions.medoids(points, none, doubts, 1) // 3 == [2]


def test_what_the_head_is_unsure_of_comes_first(clip_run):
    """The mean of a walk and a run lies between the classes."""
    new = clips(12).drop(columns="label")
    new.loc[new.id == 4, ["ax", "az"]] = np.mean(
        [new.loc[new.id == n, ["ax", "az"]] for n in (4, 5)], 0
    )
    predictor = plants_lightning.load(clip_run)
    doubt = (predictor.predict(new).probability_run - 0.5).abs()
    assert doubt.argmin() == 4 and 4 in predictor.suggest(new, 3).id.tolist()


def test_nothing_is_suggested_without_need(clip_run):
    with pytest.raises(InputError, match="has a label already"):
        plants_lightning.load(clip_run).suggest(clips())
    with pytest.raises(SystemExit, match="--count needs --suggest"):
        plants("predict", f"--ckpt_path={clip_run}", "--count=3")
