"""Forecasts and filled gaps with no fit, and training the model that gives them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

import plants_lightning
from plants_lightning.errors import InputError
from plants_lightning.storage.checkpoints import BASE_CHECKPOINT
from plants_lightning.tasks.forecasting import calibration
from tests.ranks import plants_on_two_ranks
from tests.support import SMALL_FLAGS, fit_command, metrics_of, plants, seasonal

HOURS = pd.date_range("2024-01-01", periods=600, freq="h")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def base():
    return plants_lightning.load("base")


def load():
    return pd.DataFrame(seasonal(600), columns=["a", "b"]).assign(time=HOURS)


def with_gaps():
    frame = load()
    frame.loc[[50, *range(200, 230)], "a"] = frame.loc[598:, "b"] = np.nan
    return frame.drop(index=[400, 401])


def written(path):
    frame = pd.read_csv(path, parse_dates=["time"], float_precision="round_trip")
    return frame.assign(warning=frame["warning"].fillna(""))


def test_a_forecast_needs_no_checkpoint(base):
    load()[:576].to_parquet("load.parquet")
    plants("predict", "load.parquet", "--data.horizons=24", "--answers=out.csv", "--plot=out.png")
    answers = written("out.csv")
    assert_array_equal(answers["time"], HOURS[576:])
    assert np.abs(answers[["a", "b"]].to_numpy() - seasonal(600)[576:]).mean() < 0.4
    assert ((answers.a_lower < answers.a) & (answers.a < answers.a_upper)).all()
    assert {path.name for path in Path().iterdir()} == {"load.parquet", "out.csv", "out.png"}
    in_python = base.predict(load()[:576], horizons=24)
    pd.testing.assert_frame_equal(in_python, answers, check_dtype=False)
    wider = base.predict(load()[:576], horizons=24, coverage=0.95)
    assert (wider.a_upper > in_python.a_upper).all()


@pytest.mark.parametrize("spike", [0, 1e6])
def test_without_dates_the_period_is_found(base, spike):
    wave = 5 + np.sin(2 * np.pi * np.arange(400) / 17)
    wave[100] += spike
    assert_allclose(base.predict(wave[:360], horizons=40)["channel_0"], wave[360:], atol=0.1)


def test_many_series_correct_the_intervals_in_any_order(base, monkeypatch):
    """Their noise keeps growing, so each past looks calmer than its future."""
    y = 1e4 + np.random.default_rng(0).normal(size=(150, 44)) * 1.06 ** np.arange(44)
    frame = pd.DataFrame({"id": np.arange(150).repeat(40), "y": y[:, :40].ravel()})

    def coverage(answers):
        return pd.Series(y[:, 40:].ravel()).between(answers.y_lower, answers.y_upper).mean()

    answers = base.predict(frame, horizons=4)
    backwards = base.predict(frame.sort_values("id", ascending=False, kind="stable"), horizons=4)
    assert_allclose(backwards.sort_values("id", kind="stable").y_upper, answers.y_upper, 1e-5)
    monkeypatch.setattr(calibration, "_HORIZONS", 0)
    assert coverage(base.predict(frame, horizons=4)) + 0.03 < coverage(answers) < 0.85


def test_rare_demand_has_a_mean_above_its_forecast(base):
    sales = np.random.default_rng(0).poisson(0.3, 700).astype(float)
    answers = base.predict(
        pd.DataFrame({"day": pd.date_range("2023", periods=700), "y": sales}), horizons=14
    )
    assert answers.y.max() < 0.1 and answers.y_lower.min() == 0
    assert answers.y_mean.mean() == pytest.approx(0.3, abs=0.1)


@pytest.mark.parametrize("settings", [{"horizons": 24}, {"task": "imputation"}])
def test_neither_a_unit_nor_a_spike_changes_the_answers(base, settings):
    frame = with_gaps()
    usual = base.predict(frame, **settings)["a"]
    assert_allclose(base.predict(frame.assign(a=frame.a * 1e6), **settings)["a"] / 1e6, usual, 1e-4)
    frame.loc[570, "a"] = 1e5
    assert_allclose(base.predict(frame, **settings)["a"][:500], usual[:500], atol=0.3)


@pytest.mark.usefixtures("rendered")
def test_gaps_are_filled_and_marked_and_values_keep_every_digit(base):
    given = with_gaps()
    given.to_parquet("load.parquet")
    plants("predict", "load.parquet", "--data.task=imputation", "--answers=out.csv", "--plot=o.png")
    answers, truth = written("out.csv"), load()
    assert_array_equal(answers["time"], HOURS)
    for name, missing in given.reindex(truth.index)[["a", "b"]].isna().items():
        assert_array_equal(answers[f"{name}_filled"], missing)
        assert_array_equal(answers[name][~missing], truth[name][~missing])
        assert_allclose(answers[name], truth[name], atol=1.5)
        assert_array_equal(answers[f"{name}_lower"] < answers[f"{name}_upper"], missing)
    assert answers.index[answers["warning"] == "filled from one side alone"].tolist() == [598, 599]
    pd.testing.assert_frame_equal(
        base.predict(given, task="imputation"), answers, check_dtype=False
    )


def test_an_empty_channel_and_a_closed_day_stay_empty(base):
    days = pd.date_range("2024-01-01", periods=140)
    frame = pd.DataFrame(
        {"id": ["a"] * 140 + ["b"] * 140, "day": [*days] * 2, "y": seasonal(280)[:, 0]}
    )
    frame["z"] = frame.y.where(frame.id == "a")
    answers = base.predict(frame[(frame.id == "a") | (frame.day.dt.weekday > 0)], task="imputation")
    second = answers[answers.id == "b"]
    assert_array_equal(second.y.isna(), second.time.dt.weekday == 0)
    assert second.z.isna().all() and not (answers.y_filled | answers.z_filled).any()
    assert second.warning.str.contains("channel z is empty").all()


@pytest.mark.usefixtures("rendered")
def test_the_test_of_gaps_scores_hidden_steps_beside_interpolation(tmp_path):
    with_gaps().to_csv("load.csv", index=False)
    plants("test", "load.csv", "--data.task=imputation")
    scores = metrics_of(tmp_path / "runs")
    noise = 0.3 * np.sqrt(2 / np.pi) / load().a.std()
    for name in ("answer_step_error", "answer_gap_error"):
        assert 0.8 * noise < scores[f"test/{name}"] < 1.5 * noise
        assert scores[f"test/baseline_{name}"] < scores[f"test/untrained_{name}"]
    assert (tmp_path / "runs/test_0/gaps.png").is_file()
    assert not list(BASE_CHECKPOINT.parent.glob("test_*"))


def test_a_fit_for_gaps_fills_them_alike(tmp_path, base):
    with_gaps().to_parquet("load.parquet")
    run = plants_lightning.load(fit_command(tmp_path, "load.parquet", "--data.task=imputation"))
    assert_array_equal(run.predict(with_gaps()).a, base.predict(with_gaps(), task="imputation").a)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("predict --data.horizons=4", "--answers or --plot"),
        ("predict --data.horizons=4 --output=z.npz", "no embeddings"),
        ("predict --data.horizons=4 --data.known_columns=b --answers=a.csv", "fit a model"),
        ("predict --data.task=states --answers=a.csv", "needs --ckpt_path"),
        ("test --data.horizons=4", "fit a model"),
        ("fit --pretrained=base", "no embeddings"),
        ("fit --ckpt_path=base", "no run to resume"),
    ],
)
def test_what_it_cannot_do_is_refused(command, message):
    load().to_csv("load.csv", index=False)
    with pytest.raises(SystemExit, match=message):
        plants(*command.split(), "load.csv")


def test_python_names_what_is_missing(base):
    with pytest.raises(InputError, match="horizons, or with task='imputation'"):
        base.predict(load())
    with pytest.raises(InputError, match="no embeddings"):
        base.embed(load())
    with pytest.raises(InputError, match="test_fraction is no setting"):
        base.predict(load(), horizons=4, test_fraction=0.5)


def test_the_config_is_that_of_the_shipped_model(tmp_path, base):
    plants("fit", "--config=base", "--trainer.max_steps=0", "--trainer.accelerator=cpu")
    again = plants_lightning.load("runs/version_0/last.ckpt").model
    assert (again.hparams, again.seed) == (base.model.hparams, base.model.seed)


def test_it_trains_again_from_a_seed_and_answers(tmp_path, base):
    first, second = (fit_command(tmp_path / name, "--config=base", steps=3) for name in "ab")
    plants_lightning.load(second).save("own.ckpt")
    ours, again = (plants_lightning.load(path) for path in (first, "own.ckpt"))
    torch.testing.assert_close(ours.model.encoders.state_dict(), again.model.encoders.state_dict())
    load().to_parquet("load.parquet")
    plants(
        "predict", "load.parquet", "--data.horizons=4", f"--ckpt_path={first}", "--answers=a.csv"
    )
    assert_allclose(written("a.csv").a, ours.predict(load(), horizons=4).a)
    assert not np.allclose(written("a.csv").a, base.predict(load(), horizons=4).a, atol=0.1)


def test_it_trains_on_two_ranks(tmp_path):
    run = ["--trainer.max_steps=3", f"--trainer.default_root_dir={tmp_path}", *SMALL_FLAGS]
    plants_on_two_ranks("fit", "--config=base", *run)
    model = plants_lightning.load(tmp_path / "version_0/last.ckpt").model
    assert model.trained_steps == 3 and model.objective.head.between.exit.weight.any()
