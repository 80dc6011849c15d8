import json
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import yaml

from plants_lightning import PLanTS
from plants_lightning.datamodules import UEADataModule
from plants_lightning.heads import Classifier
from tests import miniature
from tests.command.printed import printed_scores
from tests.support import fit_command, metrics_of, plants

CONFIGS = Path(__file__).resolve().parents[2] / "configs"
ETT_FLAGS = [f"--data.{name}={value}" for name, value in miniature.ETT_ARGUMENTS.items()]
write_nab, write_yahoo = (
    partial(write, steps=240) for write in (miniature.write_nab, miniature.write_yahoo)
)
write_hapt = partial(miniature.write_hapt, segment=50)
TASKS = {
    "classification": (
        miniature.write_uea,
        [f"--data.name={miniature.UEA_NAME}"],
        ["accuracy"],
        "embeddings",
    ),
    "multilabel": (miniature.write_ptbxl, [], ["auroc", "f1", "accuracy"], "auroc_by_class"),
    "forecasting": (miniature.write_ett, ETT_FLAGS, ["mse", "mae", "forecaster_mse"], "forecasts"),
    "anomaly": (write_nab, [], ["f1", "average_precision", "vus_pr"], "anomalies"),
    "alarms": (write_nab, [], ["plain_f1", "vus_pr", "false_alarm_rate"], "anomalies"),
    "states": (write_hapt, [], ["accuracy", "cluster_agreement"], "trajectory"),
}
PAPER_TASKS = [task for task in TASKS if task != "alarms"]


def uea_flags(root):
    return ["--data=UEADataModule", f"--data.name={miniature.UEA_NAME}", f"--data.root={root}"]


def steps_with_a_value(logged, name):
    return logged["step"][np.isfinite(logged[name])].tolist()


@pytest.fixture
def uea(tmp_path):
    return miniature.write_uea(tmp_path / "uea")


@pytest.fixture(scope="module")
def checkpoint(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return fit_command(folder, *uea_flags(miniature.write_uea(folder / "uea")))


def test_every_task_config_is_covered():
    shipped = {path.stem for path in CONFIGS.glob("*.yaml")}
    assert shipped == {*TASKS, "base", "demo", "large", "multi_gpu", "multi_node"}
    assert {path.stem for path in CONFIGS.glob("paper/*.yaml")} == set(PAPER_TASKS)


@pytest.mark.parametrize(
    ("task", "prefix"),
    [(task, "") for task in TASKS] + [(task, "paper/") for task in PAPER_TASKS],
)
def test_config_fits_tests_and_answers(task, prefix, tmp_path, capsys, request):
    if not prefix:  # the paper's configs have the same figures
        request.getfixturevalue("rendered")
    write, flags, scores, plot = TASKS[task]
    write = write_yahoo if prefix + task == "paper/anomaly" else write
    data = ["--data.root", write(tmp_path / "data"), "--data.batch_size=8", *flags]
    last = fit_command(tmp_path / "run", "--config", prefix + task, *data, steps=2)
    capsys.readouterr()  # the fit's validation table has rows of the same names
    plants("test", "--ckpt_path", last)
    metrics, printed = metrics_of(tmp_path / "run"), printed_scores(capsys.readouterr().out)
    for score in scores:
        values = [metrics[f"test/{who}{score}"] for who in ("", "untrained_", "baseline_")]
        assert np.isfinite(values).all()
        if prefix or "average_precision" in printed:  # elsewhere these are the paper's readouts
            assert printed[score][:3] == [f"{value:.3f}" for value in values]
        else:
            assert score not in printed
    assert (last.parent / "test_0" / f"{plot}.png").stat().st_size > (0 if prefix else 5000)
    assert len(pd.read_csv(last.parent / "test_0" / "predictions.csv")) > 0
    if not prefix:
        plants("predict", "--ckpt_path", last, "--answers", tmp_path / "answers.csv")
        assert len(pd.read_csv(tmp_path / "answers.csv")) > 0


@pytest.mark.parametrize("name", ["multi_gpu", "multi_node"])
def test_hardware_configs_parse(name, uea, capsys):
    with pytest.raises(SystemExit, match="0"):
        plants("fit", "--config", name, *uea_flags(uea), "--print_config")
    config = yaml.safe_load(capsys.readouterr().out)
    assert (config["trainer"]["strategy"], config["model"]["in_channels"]) == ("ddp", 2)


def test_the_large_preset_adds_to_a_tasks_config(uea, capsys):
    with pytest.raises(SystemExit, match="0"):
        plants("fit", "-c", "classification", "-c", "large", *uea_flags(uea), "--print_config")
    config = yaml.safe_load(capsys.readouterr().out)
    preset = yaml.safe_load((CONFIGS / "large.yaml").read_text())
    for section, values in preset.items():
        assert values.items() <= config[section].items()
    assert config["model"]["causal"] is False


@pytest.mark.parametrize("task", PAPER_TASKS)
def test_the_paper_configs_keep_a_constant_rate_and_a_plain_mean(task):
    model = yaml.safe_load((CONFIGS / "paper" / f"{task}.yaml").read_text())["model"]
    assert (model["schedule"], model["averaging_power"]) == ("constant", 0)


def test_a_second_run_leaves_the_first_and_its_config_repeats_it(uea, tmp_path):
    settings = ["--model.causal=true", "--seed_everything=5", "--trainer.log_every_n_steps=1"]
    first = fit_command(tmp_path / "run", *uea_flags(uea), *settings)
    before = first.read_bytes()
    plants("fit", "--config", first.with_name("config.yaml"))
    second = tmp_path / "run" / "version_1" / "last.ckpt"
    assert first.read_bytes() == before
    one, two = (PLanTS.load_from_checkpoint(path) for path in (first, second))
    assert two.causal
    torch.testing.assert_close(one.state_dict(), two.state_dict(), atol=0, rtol=0)
    logged, repeated = (pd.read_csv(path.with_name("metrics.csv")) for path in (first, second))
    pd.testing.assert_frame_equal(logged, repeated, check_exact=True)
    assert steps_with_a_value(logged, "train/loss") == [0, 1, 2, 3]
    assert steps_with_a_value(logged, "val/accuracy") == [1, 3]


def test_fit_never_reads_the_test_split(uea, tmp_path):
    (uea / miniature.UEA_NAME / f"{miniature.UEA_NAME}_TEST.ts").write_text("not a dataset")
    last = fit_command(tmp_path / "run", *uea_flags(uea))
    plants("validate", "--ckpt_path", last)
    with pytest.raises(SystemExit, match="_TEST"):
        plants("test", "--ckpt_path", last)


def test_test_works_from_another_folder_and_keeps_earlier_results(uea, tmp_path, monkeypatch):
    monkeypatch.chdir(uea)
    last = fit_command(tmp_path / "run", *uea_flags("."), "--then_test=true")
    monkeypatch.chdir(tmp_path)
    plants("test", "--ckpt_path", last)
    assert metrics_of(last.parent / "test_0") == metrics_of(last.parent / "test_1")


def test_predict_writes_in_input_order_and_keeps_an_earlier_file(checkpoint, tmp_path):
    output = tmp_path / "z.npz"
    output.write_text("earlier")
    plants("predict", "--ckpt_path", checkpoint, "--output", output)
    series = UEADataModule(miniature.UEA_NAME, checkpoint.parents[1] / "uea").split("test").series
    expected = PLanTS.load_from_checkpoint(checkpoint).encode(series)
    np.testing.assert_allclose(np.load(output)["embeddings"], expected, atol=1e-6)
    assert (tmp_path / "z-1.npz").read_text() == "earlier"


def test_a_probe_can_drive_checkpointing_and_early_stopping(uea, tmp_path):
    watch = {"monitor": "val/accuracy", "mode": "max"}
    listed = [
        {"class_path": "ModelCheckpoint", "init_args": watch | {"filename": "best"}},
        {"class_path": "EarlyStopping", "init_args": watch | {"patience": 1, "min_delta": 2}},
    ]
    callbacks = [f"--trainer.callbacks={json.dumps(listed)}"]
    last = fit_command(
        tmp_path, *uea_flags(uea), *callbacks, "--trainer.val_check_interval=2", steps=50
    )
    assert torch.load(last)["global_step"] == 4
    (best,) = tmp_path.rglob("best.ckpt")
    plants("predict", "--ckpt_path", best, "--answers", tmp_path / "answers.csv")
    assert set(pd.read_csv(tmp_path / "answers.csv")["prediction"]) == set(miniature.UEA_CLASSES)


def test_cold_start_scores_other_data(tmp_path):
    last = fit_command(
        tmp_path / "run",
        *uea_flags(miniature.write_uea(tmp_path / "uea", channels=1)),
        "--model.causal=true",
    )
    yahoo = miniature.write_yahoo(tmp_path / "yahoo")
    plants(
        "test",
        "--ckpt_path",
        last,
        "--data=YahooDataModule",
        f"--data.root={yahoo}",
        "--data.cold_start=true",
        "--probe=AnomalyProbe",
    )
    scored = pd.read_csv(last.parent / "test_0" / "predictions.csv").groupby("id").size()
    assert set(scored) == {360}
    assert metrics_of(last.parent)["test/masked_recall"] > 0


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["fit", "--data=UEADataModule", "--data.name=BasicMotion"], "BasicMotions"),
        (["fit", "--data=ETTDataModule", "--data.root=absent"], "absent"),
        (["fit", "--data=UEADataModule", "--data.name=BasicMotions", "--model.alpha=2"], "alpha"),
        (
            ["fit", "--data=UEADataModule", "--data.name=BasicMotions", "--data.batch_size=0"],
            "batch_size",
        ),
        (
            ["fit", "--data=UEADataModule", "--data.name=BasicMotions", "--model.in_channels=2"],
            "2 channels",
        ),
        (
            ["fit", "--data=UEADataModule", "--data.name=BasicMotions", "--probe=StateProbe"],
            "task is classification",
        ),
        (
            [
                "fit",
                "--data=UEADataModule",
                "--data.name=BasicMotions",
                "--trainer.accelerator=abacus",
            ],
            "abacus",
        ),
        (["test"], "--ckpt_path"),
        (["test", "--ckpt_path=absent.ckpt"], "no checkpoint"),
        (["test", "--ckpt_path=cut.ckpt"], "cut short"),
        (["test", "--ckpt_path=last.ckpt", "--model.depth=5"], "depth=3"),
        (
            ["test", "--ckpt_path=last.ckpt", "--data=UEADataModule", "--data.name=BasicMotions"],
            "2 channels",
        ),
        (["predict", "--ckpt_path=last.ckpt", "--output=z.txt"], ".npz"),
    ],
)
def test_mistakes_end_with_a_message(args, message, checkpoint, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(checkpoint, "last.ckpt")
    Path("cut.ckpt").write_bytes(checkpoint.read_bytes()[:2000])
    with pytest.raises(SystemExit, match=f"(?s)^error: .*{message}"):
        plants(*args)
    assert not list(Path().glob("runs/*"))


def test_training_on_real_data_beats_the_untrained_control(real_data, tmp_path):
    """Training gains about 0.14 on Handwriting's 850 test series, and seeds move that by 0.02."""
    root = real_data("uea", "Handwriting")
    data = ["--data=UEADataModule", "--data.name=Handwriting", f"--data.root={root}"]
    quick = ["--trainer.max_steps=60", "--trainer.limit_val_batches=0", "--auto_probe=false"]
    plants("fit", *data, *quick, "--trainer.default_root_dir", tmp_path)
    model = PLanTS.load_from_checkpoint(tmp_path / "version_0/last.ckpt")
    train, test = map(UEADataModule("Handwriting", root).require, ("train", "test"))

    def accuracy(encoder):
        readout = Classifier(encoder, "svm", "max").fit(train.series, train.labels)
        return np.mean(readout.predict(test.series) == test.labels)

    assert accuracy(model) > max(0.42, accuracy(model.untrained()) + 0.06)
