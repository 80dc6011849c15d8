import json
from functools import partial

import numpy as np
import pandas as pd

from benchmarks import accuracy, base_model, demo, device_answers, devices, few_labels, made_up
from benchmarks.steps import Step
from benchmarks.tables import Scores
from plants_lightning.datamodules import PTBXLDataModule
from plants_lightning.recipe import Recipe

from . import miniature
from .support import SMALL, SMALL_FLAGS
from .tasks.states.segmentation.helpers import waves


def test_accuracy_tables_cover_what_is_on_disk_and_resume(tmp_path):
    miniature.write_uea(tmp_path / "data" / "uea")
    miniature.write_hapt(tmp_path / "data" / "har", segment=50)
    command = [f"--data={tmp_path / 'data'}", f"--out={tmp_path}", "--trainer.max_steps=2"]
    command += ["--fine_tune_steps=2", *SMALL_FLAGS]
    command += ["--tables", "uea", "har", "few_labels", "--skip", "ts2vec"]
    accuracy.main([*command, "--seeds", "0"])
    first = tmp_path / "scores" / f"{miniature.UEA_NAME}--default--0.json"
    record = json.loads(first.read_text())
    record["metrics"]["accuracy"] = 0.25
    first.write_text(json.dumps(record))
    accuracy.main([*command, "--seeds", "0", "1"])
    second = json.loads(first.with_name(first.name.replace("0", "1")).read_text())
    tables = (tmp_path / "tables.md").read_text()
    assert (
        f"| {miniature.UEA_NAME} | - | {(0.25 + second['metrics']['accuracy']) / 2:.3f} ±" in tables
    )
    assert "A tenth of the labels" in tables
    assert "ETT" not in tables


def test_the_demo_needs_no_data_and_is_scored_at_each_budget(tmp_path, monkeypatch):
    monkeypatch.setattr(demo, "BUDGETS", {1: "1 label", 3: "default"})
    command = [f"--data={tmp_path}", f"--out={tmp_path}", "--tables=demo", "--seeds=0"]
    accuracy.main([*command, "--data.name=BasicMotions", "--trainer.max_steps=2", *SMALL_FLAGS])
    for variant, budget in (("1_label", 1), ("default", 3)):
        config = (tmp_path / f"runs/demo--{variant}--0/version_0/config.yaml").read_text()
        assert f"labels_per_class: {budget}" in config
    assert [path.parts[-3] for path in tmp_path.glob("runs/*/*/fine_tuning")] == [
        "demo--fine-tuned--0"
    ]
    assert (tmp_path / "tables.md").read_text().count("\n| 3 | ") == 2
    assert (tmp_path / "demo.png").exists()


def test_the_base_model_is_scored_on_the_last_horizon_in_units_of_the_past(tmp_path, capsys):
    (tmp_path / "competitions").mkdir()
    years = pd.date_range("1990", periods=30, freq="YS")
    frame = pd.DataFrame({"id": "a", "date": years, "y": 50 + 2.0 * np.arange(30)})
    frame.to_csv(tmp_path / "competitions/m1_yearly.csv.gz", index=False)
    base_model.main([f"--data={tmp_path}", f"--out={tmp_path}", "--methods", "No fit", "Naive"])
    row = next(line for line in capsys.readouterr().out.splitlines() if "M1 yearly |" in line)
    _, _, _, no_fit, _, _, naive, *_ = row.split("|")
    assert float(no_fit) < 1 and float(naive) == 3.5


def test_suggested_labels_are_scored_beside_random_ones(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(few_labels, "Recipe", partial(Recipe, max_steps=2, model_params=SMALL))
    miniature.write_uea(tmp_path / "uea")
    few_labels.main([f"--data={tmp_path}", f"--out={tmp_path}", "--seeds=0"])
    row = next(line for line in capsys.readouterr().out.splitlines() if "| UEA |" in line)
    assert all(0 < float(cell) <= 1 for cell in row.split("|")[2:5])


def test_a_curve_has_the_mean_and_deviation_of_each_setting_that_was_run(tmp_path):
    (tmp_path / "scores").mkdir()
    for variant, errors in {"long": [1, 3, 5], "short": [7]}.items():
        for seed, error in enumerate(errors):
            run = {"dataset": "set", "variant": variant, "seed": seed, "metrics": {"mse": error}}
            (tmp_path / "scores" / f"{variant}{seed}.json").write_text(json.dumps(run))
    columns = {30: ("long", "mse"), 20: ("not run", "mse"), 10: ("short", "mse")}
    settings, means, spreads = Scores(tmp_path).curve("set", columns)
    assert (settings, list(means), list(spreads)) == ([10, 30], [7, 3], [0, 2])


def test_found_states_are_scored_against_the_archives_labels(tmp_path):
    (folder := tmp_path / "states" / "tssb").mkdir(parents=True)
    np.savetxt(folder / "Waves.txt", waves([0, 1, 0], [400, 300, 500])[0])
    (folder / "desc.txt").write_text("Other,10\nWaves,10,400,700\n")
    (folder / "properties.txt").write_text("Waves,true,0,4,5,2,5\n")
    command = [f"--data={tmp_path}", f"--out={tmp_path}", "--tables=found_states", "--seeds=0"]
    accuracy.main([*command, "--trainer.max_steps=2", *SMALL_FLAGS])
    scores = json.loads((tmp_path / "scores" / "TSSB_Waves--default--0.json").read_text())
    assert scores["metrics"]["mutual_information"] > 0.8
    assert "| TSSB, tuning half | 1 |" in (tmp_path / "tables.md").read_text()


def test_alarms_are_scored_on_each_half_of_a_folder(tmp_path):
    miniature.write_skab(tmp_path / "skab")
    halves = ["SKAB tuning half", "SKAB reporting half"]
    command = [f"--data={tmp_path}", f"--out={tmp_path}", "--tables=anomaly", "--seeds=0"]
    accuracy.main(
        [*command, "--skip=causal", "--only", *halves, "--trainer.max_steps=2", *SMALL_FLAGS]
    )
    tuning, reporting = (
        set(pd.read_csv(next(tmp_path.glob(f"runs/*{half}*/*/test_0/predictions.csv")))["id"])
        for half in ("tuning", "reporting")
    )
    assert tuning and reporting and not tuning & reporting
    assert "| SKAB reporting half | " in (tmp_path / "tables.md").read_text()


def test_the_timed_step_trains_the_model(monkeypatch):
    from plants_lightning import PLanTS

    losses, training_step = [], PLanTS.training_step

    def recorded(*args):
        losses.append(training_step(*args))
        return losses[-1]

    monkeypatch.setattr(PLanTS, "training_step", recorded)
    Step(batch=8, length=32, period=8, repeats=6).seconds()
    # Eight steps take a quarter off the loss; the random masks alone move it by under a tenth.
    assert losses[-1] < 0.87 * losses[0]


def test_the_device_check_reports_each_outcome():
    report = """<testsuite><testcase name="test_a_b"/>
    <testcase name="test_c"><failure message="too far&#10;by 2"/></testcase>
    <testcase name="test_d"><skipped message="needs two GPUs"/></testcase></testsuite>"""
    assert devices.outcomes(report) == [
        ["a b", "passed", ""],
        ["c", "FAILED", "too far"],
        ["d", "skipped", "needs two GPUs"],
    ]


def test_the_device_check_compares_answers(monkeypatch):
    monkeypatch.setattr(device_answers, "PRECISIONS", ["bf16-mixed"])
    _, row = device_answers.answers("cpu", ["base model"])
    assert row[-1] == "passed"
    classes = pd.DataFrame({"prediction": list("aabb")})
    assert device_answers.distance(classes.replace("b", "c"), classes) == 0.5
    numbers = pd.DataFrame({"a": [-1.0, 0, 1]})
    assert device_answers.distance(numbers + 0.5, numbers) == 0.5


def test_made_up_records_have_the_shape_of_ptbxl(tmp_path):
    made_up.write_ptbxl(tmp_path, 10, 100)
    train = PTBXLDataModule(tmp_path).require("train")
    assert (train.series.shape, train.labels.shape) == ((8, 1000, 12), (8, 44))
