"""What later commands take over from a run."""

import shutil

import numpy as np
import pandas as pd
import pytest
import torch

from plants_lightning import PLanTS
from plants_lightning.alarms import EventDetector
from plants_lightning.heads import AnomalyDetector
from tests import miniature
from tests.support import fit_command, metrics_of, plants, regimes, seasonal

from .tables import many_series, own, recording, saved


def labelled(folder, names, seed=0):
    table = many_series(30, seed, np.array(names))[0]
    return own(saved(table, folder / f"{names[0]}.csv"), "--data.id_column=wearer")


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return fit_command(folder, *labelled(folder, ["cat", "dog", "dog"]))


@pytest.fixture
def last(first_run, tmp_path):
    """The checkpoint of a copy of that run, beside which later runs go."""
    return shutil.copytree(first_run.parent, tmp_path / "version_0") / "last.ckpt"


def test_resuming_on_other_data_answers_with_its_classes(last, tmp_path):
    other = labelled(tmp_path, ["ant", "bee", "fly"])
    plants("fit", "--ckpt_path", last, *other, "--trainer.max_steps=6")
    plants(
        "predict", "--ckpt_path", tmp_path / "version_1/last.ckpt", "--answers", tmp_path / "a.csv"
    )
    assert pd.read_csv(tmp_path / "a.csv")["prediction"][:3].tolist() == ["ant", "bee", "fly"]


def test_a_new_limit_replaces_the_old_and_a_finished_run_says_so(last, tmp_path, caplog):
    plants("fit", "--ckpt_path", last, "--trainer.max_epochs=5")
    plants("fit", "--ckpt_path", last)
    assert [torch.load(tmp_path / f"version_{n}/last.ckpt")["global_step"] for n in (1, 2)] == [
        10,
        4,
    ]
    assert "already finished" in caplog.text


def test_test_keeps_a_listed_probe_and_warns_only_of_other_data(tmp_path, capsys):
    probe = ["--trainer.callbacks+=ClassificationProbe", "--trainer.callbacks.classifier=knn"]
    probe.append("--trainer.callbacks.print_readouts=true")
    board = [
        "--trainer.logger=TensorBoardLogger",
        f"--trainer.logger.save_dir={tmp_path / 'board'}",
    ]
    last = fit_command(
        tmp_path / "run",
        *labelled(tmp_path, ["cat", "dog", "dog"]),
        *probe,
        *board,
        "--then_test=true",
    )
    assert "test/accuracy" in metrics_of(last.parent)
    capsys.readouterr()
    plants("test", "--ckpt_path", last, "--data.max_megabytes=77")
    printed = capsys.readouterr()
    assert "knn" in printed.out
    assert "differs" not in printed.err
    plants("test", "--ckpt_path", last, "--data.test_fraction=0.7")
    assert "differs from the run's" in capsys.readouterr().err


def test_a_new_file_keeps_the_runs_missing_values_and_horizons(tmp_path):
    values = seasonal()
    values[-3] = -999
    path = saved(recording(values), tmp_path / "load.csv")
    last = fit_command(tmp_path, *own(path, "--data.missing_values=[-999]", "--data.horizons=4"))
    plants("predict", "--ckpt_path", last, *own(path), "--answers", tmp_path / "a.csv")
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "a.csv")[["Load", "Heat"]], seasonal(904)[900:], atol=2
    )
    with pytest.raises(SystemExit, match=r"trained for the horizons \[4\]"):
        plants("predict", "--ckpt_path", last, "--data.horizons=12")


@pytest.mark.parametrize("probe", ["AlarmProbe", "AnomalyProbe"])
def test_another_series_is_not_judged_by_the_normal_of_the_trained_one(probe, tmp_path):
    data = own(saved(recording(seasonal()), tmp_path / "one.csv"), "--data.task=anomaly")
    last = fit_command(tmp_path, *data, f"--probe={probe}")
    series = {"small": seasonal(400), "large": 10 * seasonal(400)}
    two = pd.concat(recording(values).assign(id=name) for name, values in series.items())
    plants(
        "predict",
        "--ckpt_path",
        last,
        *own(saved(two, tmp_path / "two.csv")),
        "--answers",
        tmp_path / "a.csv",
    )
    scores = pd.read_csv(tmp_path / "a.csv", index_col="id")["score"]
    model = PLanTS.load_from_checkpoint(last)
    for name, values in series.items():
        if probe == "AlarmProbe":
            by_its_first_half = EventDetector(model).fit(values[:200]).detect(values).scores
        else:
            by_its_first_half = AnomalyDetector(model).fit(values[:200]).score(values)
        np.testing.assert_allclose(scores[name], by_its_first_half, rtol=1e-3, atol=1e-3)


def test_clusters_never_take_the_names_of_test_labels(tmp_path, capsys):
    x, states = regimes()
    test = saved(
        recording(x).assign(state=np.array(["idle", "busy"])[states]), tmp_path / "test.csv"
    )
    data = own(
        saved(recording(x), tmp_path / "train.csv"),
        "--data.task=states",
        f"--data.test_path={test}",
    )
    last = fit_command(tmp_path, *data, "--then_test=true")
    assert "answer_mutual_information" in capsys.readouterr().out
    assert "test/accuracy" not in metrics_of(last.parent)
    plants("predict", "--ckpt_path", last, "--answers", tmp_path / "a.csv")
    assert set(pd.read_csv(tmp_path / "a.csv")["prediction"]) == {"cluster_0", "cluster_1"}


def test_a_recording_with_early_labels_alone_is_scored_on_those(tmp_path):
    x, states = regimes()
    names = np.where(np.arange(len(x)) < 600, np.array(["idle", "busy"])[states], "")
    fit_command(
        tmp_path,
        *own(saved(recording(x).assign(state=names), tmp_path / "a.csv")),
        "--then_test=true",
    )
    assert metrics_of(tmp_path)["test/answer_accuracy"] > 0.8
    scored = pd.read_csv(tmp_path / "version_0/test_0/answers.csv")
    assert len(scored) == scored["label"].count() == 120


def test_empty_series_and_overlapping_test_data_are_refused(tmp_path):
    table = many_series(9, 0)[0]
    table.loc[table["wearer"] == "@007", ["a", "b"]] = np.nan
    with pytest.raises(SystemExit, match="@007"):
        fit_command(tmp_path, *own(saved(table, tmp_path / "a.csv"), "--data.id_column=wearer"))
    load = recording(seasonal())
    tail = f"--data.test_path={saved(load[-60:], tmp_path / 'tail.csv')}"
    with pytest.raises(SystemExit, match="repeats times"):
        fit_command(tmp_path, *own(saved(load, tmp_path / "load.csv"), "--data.horizons=4", tail))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (
            ["--trainer.callbacks+=EarlyStopping", "--trainer.callbacks.monitor=val/absent"],
            "val/absent",
        ),
        (
            ["--trainer.val_check_interval=50", "--trainer.check_val_every_n_epoch=1"],
            "has 2 batches",
        ),
        (["--model.learning_rate=1e12", "--then_test=true"], "diverged"),
    ],
)
@pytest.mark.filterwarnings("ignore:Training goes on")
def test_settings_that_cannot_work_end_with_a_message(flags, message, tmp_path):
    with pytest.raises(SystemExit, match=message):
        fit_command(tmp_path, *labelled(tmp_path, ["cat", "dog", "dog"]), *flags)


def test_a_resumed_run_uses_the_settings_that_it_records(last, tmp_path, caplog):
    changes = ["--model.learning_rate=0", "--model.weight_decay=0.5", "--seed_everything=9"]
    plants("fit", "--ckpt_path", last, "--trainer.max_steps=6", *changes)
    before, after = torch.load(last), torch.load(tmp_path / "version_1/last.ckpt")
    (group,) = after["optimizer_states"][0]["param_groups"]
    assert (group["lr"], group["weight_decay"], after["global_step"]) == (0, 0.5, 6)
    weight = "encoders.state.entry.weight"
    assert torch.equal(after["state_dict"][weight], before["state_dict"][weight])
    assert after["plants"]["config"]["seed_everything"] == 0
    assert "keeps its seed" in caplog.text
    assert "keeps the old scaler" not in caplog.text
    with pytest.raises(SystemExit, match=r"forecast_weight=0\.0, which cannot change"):
        plants("fit", "--ckpt_path", last, "--model.forecast_weight=1")


def test_data_in_another_range_is_warned_of_by_name(tmp_path, caplog):
    last = fit_command(tmp_path, *own(saved(recording(seasonal()), tmp_path / "load.csv")))
    other = own(saved(recording(seasonal() * [1, 1000]), tmp_path / "other.csv"))
    plants("predict", "--ckpt_path", last)
    assert "far outside" not in caplog.text
    for command in (["predict"], ["fit", "--trainer.max_steps=6"]):
        caplog.clear()
        plants(*command, "--ckpt_path", last, *other)
        (warning,) = (text for text in caplog.messages if "far outside" in text)
        assert warning.startswith("Channel 'Heat'")
    assert "keeps the old scaler" in caplog.text


def test_a_callback_passed_again_for_its_folder_replaces_the_inherited_one(tmp_path, caplog):
    saver = ["--trainer.callbacks+=ModelCheckpoint", f"--trainer.callbacks.dirpath={tmp_path}/best"]
    timer = ["--trainer.callbacks+=Timer", "--trainer.callbacks.duration=00:01:00:00"]
    last = fit_command(tmp_path, *labelled(tmp_path, ["cat", "dog", "dog"]), *saver, *timer)
    plants("fit", "--ckpt_path", last, "--trainer.max_steps=6", *saver)
    assert "is not taken" not in caplog.text
    assert [path.name for path in (tmp_path / "best").iterdir()] == ["epoch=2-step=6.ckpt"]


def test_the_head_is_fitted_with_the_cache_folder_that_the_user_gives(tmp_path, monkeypatch):
    monkeypatch.setenv("PLANTS_CACHE", str(tmp_path / "default"))
    cache = f"--data.cache_dir={tmp_path / 'mine'}"
    root = f"--data.root={miniature.write_ptbxl(tmp_path / 'ecg')}"
    last = fit_command(tmp_path, "--data=PTBXLDataModule", root, cache)
    plants("predict", "--ckpt_path", last, cache, "--answers", tmp_path / "a.csv")
    assert not (tmp_path / "default").exists()
