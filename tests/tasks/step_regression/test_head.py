"""A number for each step."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import HistGradientBoostingRegressor
from torch.utils.data import DataLoader, TensorDataset

import plants_lightning
from plants_lightning.datamodules import ArrayDataModule, CMAPSSDataModule, FileDataModule
from plants_lightning.errors import InputError
from plants_lightning.tasks.step_regression.boosting import BoostedTrees
from tests.support import SMALL, fit_command, metrics_of, plants

QUICK = {"max_steps": 2, "model_params": SMALL}
BOUNDED = ["prediction", "prediction_lower", "prediction_upper"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def engines(count=10, seed=0):
    """Each sensor has a level of its own, so only its change since the start shows the wear."""
    random, parts = np.random.default_rng(seed), []
    for engine in range(count):
        wear = (np.arange(120) - random.integers(40, 90)).clip(0) / 10
        heat = random.normal(0, 10) + wear + random.normal(0, 0.3, 120)
        parts.append(
            pd.DataFrame({"id": engine, "heat": heat, "hum": random.normal(size=120), "wear": wear})
        )
    return pd.concat(parts, ignore_index=True)


@pytest.fixture(scope="module")
def fitted():
    return plants_lightning.fit(engines(), target_column="wear", **QUICK)


@pytest.mark.usefixtures("rendered")
def test_from_a_file_to_answers_with_intervals(tmp_path):
    engines().to_csv("engines.csv", index=False)
    new = engines(8, seed=1)
    new.drop(columns="wear").to_csv("new.csv", index=False)
    run = fit_command(tmp_path, "engines.csv", "--data.target_column=wear", "--then_test=true")
    scores = metrics_of(tmp_path)
    assert scores["test/answer_rmse"] < 0.4 < new.wear.std() / 4
    assert {"test/baseline_answer_rmse", "test/untrained_answer_coverage"} <= scores.keys()
    assert pd.read_csv(run.parent / "test_0/answers.csv").groupby("id").size().tolist() == [120] * 2

    plants("predict", "new.csv", f"--ckpt_path={run}", "--answers=a.csv", "--plot=a.png")
    answers = pd.read_csv("a.csv", keep_default_na=False)
    assert list(answers) == ["id", "step", *BOUNDED, "observed", "warning"]
    assert (answers.prediction - new.wear).std() < 0.4 and answers.prediction_lower.min() == 0
    assert 0.65 < new.wear.between(answers.prediction_lower, answers.prediction_upper).mean() < 0.97
    predictor = plants_lightning.load(run)
    pd.testing.assert_frame_equal(predictor.predict("new.csv"), answers, check_dtype=False)
    wider = predictor.predict(new, coverage=0.98)
    assert (wider.prediction_upper > answers.prediction_upper).mean() > 0.9


def test_a_step_is_answered_from_its_past_alone_unless_asked(fitted):
    new = engines(1, seed=1)
    assert_allclose(fitted.predict(new[:70])[BOUNDED], fitted.predict(new)[BOUNDED][:70], atol=0.01)
    both_ways = plants_lightning.fit(engines(), target_column="wear", causal=False, **QUICK)
    assert (
        np.abs(
            both_ways.predict(new[:70]).prediction - both_ways.predict(new).prediction[:70]
        ).max()
        > 0.01
    )


def test_units_change_nothing(fitted):
    def rescaled(frame):
        return frame.assign(heat=frame.heat * 1024, wear=frame.wear / 4)

    other, new = (
        plants_lightning.fit(rescaled(engines()), target_column="wear", **QUICK),
        engines(2, 1),
    )
    assert_allclose(
        4 * other.predict(rescaled(new))[BOUNDED], fitted.predict(new)[BOUNDED], atol=0.05
    )


def test_sparse_targets_in_one_recording_with_gaps():
    random = np.random.default_rng(0)
    flow = pd.Series(random.normal(size=2000)).rolling(20, min_periods=1).mean()
    frame = pd.DataFrame({"time": pd.date_range("2024", periods=2000, freq="min"), "flow": flow})
    frame = frame.assign(purity=(3 * flow + 5)[::20], waste=-flow[5::25]).drop(
        index=range(500, 505)
    )
    predictor = plants_lightning.fit(frame, target_column=["purity", "waste"], **QUICK)
    answers = predictor.predict(frame[["time", "flow"]])
    assert answers.index[~answers.observed].tolist() == [*range(500, 505)]
    assert_allclose(answers.prediction_purity[1600:], 3 * flow[1600:] + 5, atol=0.2)
    assert_allclose(answers.prediction_waste[1600:], -flow[1600:], atol=0.1)
    assert (answers.prediction_waste_lower <= answers.prediction_waste_upper).all()


def test_targets_follow_their_rows_through_resampling_and_the_cache():
    Path("runs").mkdir()
    for number in range(3):
        times = pd.date_range("2024", periods=40, freq="s").delete(range(8, 12))
        frame = pd.DataFrame({"time": times, "x": np.sin(times.second), "rate": times.second + 0.0})
        frame.to_csv(f"runs/{number}.csv", index=False)
    settings = {"target_column": "rate", "cache_dir": "cache"}
    data = FileDataModule("runs", resample="4s", **settings)
    assert (data.schema.task, len(data.require("test"))) == ("step_regression", 1)
    assert_array_equal(data.require("train").labels[0][:4, 0], [1.5, 5.5, np.nan, 13.5])
    cached = FileDataModule("runs", cache=True, **settings).require("train")
    assert_array_equal(cached.labels[1][6:14, 0], [6, 7, *[np.nan] * 4, 12, 13])


def test_arrays_and_loaders_give_targets_for_each_step():
    x = np.random.default_rng(0).normal(size=(5, 30, 2))
    y = x[..., 0] * 2
    ragged = ArrayDataModule([x[0][:20], *x[1:]], y, task="step_regression", test_fraction=0)
    values, targets = next(iter(ragged.train_dataloader()))
    assert values.isnan().any()
    assert_allclose(targets, 2 * values[..., :1], 1e-5)
    loader = DataLoader(TensorDataset(torch.tensor(x), torch.tensor(y)), batch_size=2)
    answers = plants_lightning.fit(loader, task="step_regression", **QUICK).predict(x)
    assert_allclose(answers.prediction, y.ravel(), atol=0.3)
    with pytest.raises(InputError, match=r"\(time,\) or \(time, targets\)"):
        ArrayDataModule(x, y[:, :7], task="step_regression").require("train")


def test_one_target_in_each_series_of_two_groups_and_another_device():
    frame = engines(12).assign(
        wear=lambda rows: rows.wear[119::120], plant=lambda rows: rows.id % 2
    )
    settings = {"target_column": "wear", "group_column": "plant", "test_fraction": 0}
    predictor = plants_lightning.fit(frame, task="step_regression", **settings, **QUICK)
    answers = predictor.predict(frame[["id", "heat"]], other_device=True, training_data=frame)
    assert len(answers) == len(frame) and answers.prediction.between(0, 20).all()


def test_a_rate_is_read_whatever_the_amplitude():
    random, steps = np.random.default_rng(0), np.arange(1200)
    rates = 0.5 + 0.2 * np.sin(steps / 200 + np.arange(5)[:, None])
    x = (np.sin(rates.cumsum(axis=1)) + random.normal(0, 0.2, rates.shape))[..., None]
    sizes = np.array([1, 3, 2, 0.5, 0.2])[:, None, None]
    predictor = plants_lightning.fit(
        (sizes * x)[:4], rates[:4], task="step_regression", test_fraction=0, **QUICK
    )
    assert np.abs(predictor.predict((sizes * x)[4]).prediction - rates[4])[100:].mean() < 0.05


def test_a_row_for_each_series_has_no_place_for_them():
    pd.DataFrame(np.arange(60.0).reshape(3, 20)).assign(y=[1.5, 2, 3]).to_csv(
        "wide.csv", index=False
    )
    with pytest.raises(InputError, match="cannot hold a label for each step"):
        FileDataModule("wide.csv", target_column="y", task="step_regression").require("train")


def test_too_few_targets_are_refused():
    frame = engines(1).assign(wear=lambda rows: rows.wear[::20])
    with pytest.raises(InputError, match=r"known at \d training steps, and needs 8"):
        plants_lightning.fit(frame, target_column="wear", **QUICK)


def test_the_saved_trees_answer_as_scikit_learns_do():
    x = np.random.default_rng(0).normal(size=(5000, 4))
    model = HistGradientBoostingRegressor(max_iter=20, max_depth=5).fit(x, x[:, 0] * x[:, 1] + 3)
    assert_allclose(BoostedTrees.of(model).predict(x), model.predict(x))


def test_the_turbofans_are_scored_at_their_last_cycles():
    def write(name, lengths):
        rows = [
            [e + 1, c + 1, *np.arange(24) + c / 7] for e, n in enumerate(lengths) for c in range(n)
        ]
        Path(name).write_text("".join(" ".join(f"{v:g}" for v in row) + "  \n" for row in rows))

    write("train_FD001.txt", [130, 20, 30])
    write("test_FD001.txt", [5, 4])
    Path("RUL_FD001.txt").write_text("140 \n7 \n")
    data = CMAPSSDataModule(".")
    assert_array_equal(data.require("train").labels[0][[0, 4, 5, -1], 0], [125, 125, 124, 0])
    assert_array_equal(
        np.vstack(data.require("test").labels)[:, 0], [*[np.nan] * 4, 125, *[np.nan] * 3, 7]
    )
    few = CMAPSSDataModule(".", labelled_engines=1).require("train")
    assert sorted(np.isnan(each).all() for each in few.labels) == [False, True, True]
    with pytest.raises(InputError, match="train_FD002"):
        CMAPSSDataModule(".", "FD002").require("train")
