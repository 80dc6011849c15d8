"""From a CSV to each kind of result."""

import numpy as np
import pandas as pd
import pytest

from plants_lightning import PLanTS
from plants_lightning.inference import embedder
from tests import miniature
from tests.support import fit_command, metrics_of, plants, regimes, seasonal

from .tables import many_series, own, recording, saved


@pytest.fixture(scope="module")
def unlabelled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unlabelled")
    return fit_command(folder, *own(saved(recording(seasonal()), folder / "load.csv")))


@pytest.mark.parametrize("suffix", [".npz", ".csv", ".parquet"])
def test_embeddings_of_a_new_file_match_channels_by_name(unlabelled, suffix, tmp_path, monkeypatch):
    monkeypatch.setattr(embedder, "_CPU_STEPS", 64)
    values = seasonal(600, seed=1)
    table = recording(values, "2025-03-01")
    new = saved(table[["Heat", "time", "Load"]].rename(columns=str.upper), tmp_path / "new.csv")
    plants(
        "predict",
        "--ckpt_path",
        unlabelled,
        *own(new),
        "--output",
        output := tmp_path / f"z{suffix}",
    )
    if suffix == ".npz":
        z, times = np.load(output)["embeddings"], np.load(output)["times"]
    else:
        written = (
            pd.read_csv(output, parse_dates=["time"])
            if suffix == ".csv"
            else pd.read_parquet(output)
        )
        z, times = written.filter(regex=r"z\d"), written["time"]
    np.testing.assert_allclose(
        z, PLanTS.load_from_checkpoint(unlabelled).encode(values[None], None)[0], atol=1e-4
    )
    np.testing.assert_array_equal(times, table["time"])


def test_mistakes_with_own_files(unlabelled, tmp_path):
    new = saved(recording(seasonal(50)).drop(columns="Heat"), tmp_path / "new.csv")
    whole = saved(recording(seasonal(50)), tmp_path / "whole.csv")
    before = whole.read_bytes()
    for args, message in (
        (["predict", *own(new)], "Heat"),
        (["predict", *own(whole), f"--output={whole}"], "different files"),
        (["predict", f"--answers={tmp_path / 'a.csv'}"], "no answers"),
        (["test"], "nothing to score"),
    ):
        with pytest.raises(SystemExit, match=message):
            plants(*args, "--ckpt_path", unlabelled)
    assert set(tmp_path.iterdir()) == {new, whole}
    assert whole.read_bytes() == before


def test_a_model_trained_without_labels_is_tested_on_a_labelled_file(unlabelled, tmp_path):
    x, states = regimes()
    labelled = saved(
        recording(50 + 3 * x).assign(state=np.array(["idle", "busy"])[states]),
        tmp_path / "some.csv",
    )
    plants(
        "test", "--ckpt_path", unlabelled, *own(labelled), "--trainer.default_root_dir", tmp_path
    )
    assert metrics_of(tmp_path)["test/accuracy"] > 0.9


@pytest.mark.usefixtures("rendered")
def test_class_names_stay_text_and_need_no_training_data(tmp_path):
    train = saved(many_series(30, 0)[0], tmp_path / "train.csv")
    last = fit_command(tmp_path, *own(train, "--data.id_column=wearer"), "--then_test=true")
    train.unlink()
    table, truth = many_series(6, 1)
    new = saved(table.drop(columns="label"), tmp_path / "new.csv")
    plants(
        "predict",
        "--ckpt_path",
        last,
        *own(new),
        "--answers",
        tmp_path / "a.csv",
        "--output",
        tmp_path / "z.npz",
    )
    answers = pd.read_csv(tmp_path / "a.csv")
    assert answers["id"].tolist() == [f"'@{6 - i:03}" for i in range(6)]
    assert (
        answers["prediction"].tolist()
        == np.array(["'=cheap", "$5 to $x_{", "'-dear"])[truth].tolist()
    )
    assert np.load(tmp_path / "z.npz")["ids"].tolist() == [f"@{6 - i:03}" for i in range(6)]


def test_label_sets(tmp_path):
    sets = np.array(["id", "id;x", "x"])
    train = saved(many_series(45, 0, sets)[0], tmp_path / "train.csv")
    last = fit_command(tmp_path, *own(train, "--data.id_column=wearer"), "--then_test=true")
    table, truth = many_series(6, 1, sets)
    plants(
        "predict",
        "--ckpt_path",
        last,
        *own(saved(table, tmp_path / "new.csv")),
        "--answers",
        tmp_path / "a.parquet",
    )
    answers = pd.read_parquet(tmp_path / "a.parquet")
    assert answers["prediction"].tolist() == sets[truth].tolist()
    assert list(answers) == ["id", "prediction", "id_", "x", "warning"]


def test_forecasts_have_future_times_and_original_units(tmp_path):
    table = recording(seasonal(1012))
    last = fit_command(
        tmp_path, *own(saved(table[:800], tmp_path / "train.csv"), "--data.horizons=[12]")
    )
    plants(
        "predict",
        "--ckpt_path",
        last,
        *own(saved(table[700:1000], tmp_path / "new.csv")),
        "--answers",
        tmp_path / "a.csv",
    )
    answers = pd.read_csv(tmp_path / "a.csv", parse_dates=["time"])
    np.testing.assert_array_equal(answers["time"], table["time"][1000:])
    np.testing.assert_allclose(answers[["Load", "Heat"]], table[["Load", "Heat"]][1000:], atol=1.5)


@pytest.mark.parametrize("trained_on", ["file", "nab"])
def test_alarms_on_a_new_file(trained_on, tmp_path):
    def table(values):
        return recording(values).rename(columns={"Load": "value"}).drop(columns="Heat")

    data = own(saved(table(seasonal()), tmp_path / "train.csv"), "--data.task=anomaly")
    if trained_on == "nab":
        data = ["--data=NABDataModule", f"--data.root={miniature.write_nab(tmp_path / 'nab')}"]
    last = fit_command(tmp_path, *data, "--then_test=true")
    values = seasonal(400, noise=0)  # noise raises a false alarm now and then
    values[300] += 100
    plants(
        "predict",
        "--ckpt_path",
        last,
        *own(saved(table(values), tmp_path / "new.csv")),
        "--answers",
        tmp_path / "a.csv",
    )
    answers = pd.read_csv(tmp_path / "a.csv")
    assert np.flatnonzero(answers["alarm"]).tolist() == [300]


@pytest.mark.parametrize("labelled", [True, False])
def test_states(labelled, tmp_path, capsys):
    x, states = regimes(20)
    names = np.array(["idle", "busy"])[states]
    table = recording(x).assign(state=names) if labelled else recording(x)
    last = fit_command(
        tmp_path,
        *own(saved(table, tmp_path / "train.csv"), "--data.task=states"),
        "--then_test=true",
        "--probe=StateProbe",
        "--probe.clusters=2",
    )
    assert ("the training part has no labels" in capsys.readouterr().out) != labelled
    plants("predict", "--ckpt_path", last, "--answers", tmp_path / "a.csv")
    found = pd.read_csv(tmp_path / "a.csv")["prediction"]
    agreement = (
        np.mean(found == names) if labelled else np.mean((found == found[0]) == (states == 0))
    )
    assert agreement > 0.9
    assert pd.read_csv(last.parent / "test_0" / "segments.csv")["steps"].sum() == 320
    assert pd.read_csv(
        last.parent / "test_0" / "transitions.csv", index_col=0
    ).to_numpy().tolist() == [[0, 1], [1, 0]]


@pytest.mark.usefixtures("rendered")
def test_inspect_reports_and_draws(tmp_path, capsys):
    plants(
        "inspect",
        *own(saved(recording(seasonal(960)), tmp_path / "load.csv")),
        "--plot",
        tmp_path / "p.png",
    )
    report = capsys.readouterr().out
    assert all(fact in report for fact in ("Load", "Heat", "960", "24 steps"))
    assert (tmp_path / "p.png").stat().st_size > 5000
