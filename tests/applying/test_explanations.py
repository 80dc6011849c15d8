"""What answers rest on."""

import numpy as np
import pandas as pd
import pytest

import plants_lightning
from plants_lightning.errors import InputError
from tests.support import SMALL, plants

from .conftest import clips, moves

STEPS, WIDTH = 160, 16
DAY_OF_TWO = ["walk", "run"]


def planted(count, seed):
    """Noise in four channels. Every other series has a burst in the third, at a random place."""
    random = np.random.default_rng(seed)
    x, firsts = random.normal(size=(count, STEPS, 4)), random.integers(0, STEPS - WIDTH, count)
    for values, first in zip(x[1::2], firsts[1::2], strict=True):
        values[first : first + WIDTH, 2] += 4 * np.sin(np.arange(WIDTH))
    return x, np.arange(count) % 2, firsts


def found_shares(table, firsts):
    overlap = np.minimum(table.end + 1, firsts + WIDTH) - np.maximum(table.start, firsts)
    is_narrow = table.end - table.start < 3 * WIDTH
    return ((overlap > WIDTH / 4) & is_narrow).mean(), (table.channels == "channel_2").mean()


@pytest.mark.usefixtures("real_sizes")
def test_it_finds_a_planted_cause_and_fails_to_with_shuffled_weights():
    x, y, _ = planted(60, 0)
    predictor = plants_lightning.fit(x, y, max_steps=2, model_params=SMALL, test_fraction=0)
    new, _, firsts = planted(40, 1)
    table = predictor.explain(new[1::2])
    assert min((table.prediction == 1).mean(), (table.effect > 0).mean()) >= 0.85
    assert min(found_shares(table, firsts[1::2])) >= 0.8

    weights = predictor._probe.head["readout"]["weights"].numpy()
    weights[:] = np.random.default_rng(0).permutation(weights)
    assert max(found_shares(predictor.explain(new[1::2]), firsts[1::2])) <= 0.6


@pytest.mark.usefixtures("rendered")
def test_the_command_explains_windows_with_their_nearest_examples(clip_run, tmp_path):
    day = moves(DAY_OF_TWO, seed=1)
    day.to_csv("day.csv", index=False)
    more = ["--window=60", "--explain=why.csv", "--plot=why.png"]
    plants("predict", "day.csv", f"--ckpt_path={clip_run}", *more)
    table = pd.read_csv("why.csv", parse_dates=["window_start", "window_end", "start", "end"])
    assert table.window_start.tolist() == day.time[::60].tolist()
    assert ((table.window_start <= table.start) & (table.end <= table.window_end)).all()
    assert table.prediction.tolist() == table.neighbour_1_label.tolist() == DAY_OF_TWO
    assert clips().groupby("id").label.first()[table.neighbour_3].tolist() == DAY_OF_TWO
    assert (tmp_path / "why.png").is_file()


@pytest.mark.parametrize("kind", ["sets", "numbers"])
def test_label_sets_and_numbers_are_explained(kind, caplog):
    x, y, _ = planted(40, 0)
    frame = pd.DataFrame(x.reshape(-1, 4), columns=[*"abcd"]).assign(id=np.arange(40).repeat(STEPS))
    frame["label"] = np.repeat(np.where(y, "['burst']", "[]") if kind == "sets" else y + 0.5, STEPS)
    task = "multilabel" if kind == "sets" else "regression"
    predictor = plants_lightning.fit(frame, task=task, max_steps=2, model_params=SMALL)
    new = frame[frame.id.isin([1, 3])]
    assert "neighbour_1" not in predictor.explain(new) and "training_data" in caplog.text
    table = predictor.explain(new, training_data=frame)
    assert table.channels.tolist() == ["c", "c"] and table.neighbour_1.dtype.kind == "i"


def test_states_are_explained_segment_by_segment():
    def recording(seed):
        x = np.random.default_rng(seed).normal(size=(800, 3))
        x[np.arange(800) // 100 % 2 == 1, 1] *= 5
        return pd.DataFrame(x, columns=[*"abc"])

    labelled = recording(0).assign(state=np.repeat(["calm", "wild"] * 4, 100))
    predictor = plants_lightning.fit(labelled, max_steps=2, model_params=SMALL)
    table = predictor.explain(recording(1), training_data=labelled)
    assert table.prediction.tolist() == table.neighbour_1_label.tolist() == ["calm", "wild"] * 4
    assert np.abs(table.segment_start - np.arange(0, 800, 100)).max() < 15
    assert (table.channels[1::2] == "b").all() and (table.effect[1::2] > 0).all()


def test_a_number_for_each_step_is_explained_at_the_last():
    def engines(count, seed):
        random = np.random.default_rng(seed)
        heat = random.normal(size=(count, 12)).repeat(10, axis=1).ravel()
        ids, hum = np.arange(count).repeat(120), random.normal(size=len(heat))
        return pd.DataFrame({"id": ids, "hum": hum, "heat": heat, "wear": 2 * heat})

    train, new = engines(10, 0), engines(6, 1).drop(columns="wear")
    predictor = plants_lightning.fit(train, target_column="wear", max_steps=2, model_params=SMALL)
    table = predictor.explain(new, training_data=train)
    last = predictor.predict(new).groupby("id").prediction.last()
    assert np.allclose(table.prediction, last, atol=1e-5)
    assert (table.channels == "heat").all() and (table.start > 90).all()
    for name, label in zip(table.neighbour_1, table.neighbour_1_label, strict=True):
        engine, step = map(int, name.split("@"))
        assert label == pytest.approx(train.wear[120 * engine + step], abs=1e-5)


def test_other_heads_are_refused():
    predictor = plants_lightning.fit(moves(DAY_OF_TWO * 3), horizons=4, max_steps=2)
    with pytest.raises(InputError, match="explain is for the classes"):
        predictor.explain(moves(DAY_OF_TWO))
