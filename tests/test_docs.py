"""The documentation's examples, run as a reader would paste them."""

import json
import re
import shlex
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch.loggers import TensorBoardLogger

import plants_lightning
from plants_lightning.callbacks import ClassificationProbe
from plants_lightning.datamodules import ArrayDataModule

from .support import SMALL, SMALL_FLAGS, plants, small_model, trainer, waves

ROOT = Path(__file__).resolve().parents[1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def run_python_blocks(sources):
    names = {"__name__": "examples"}
    torch.manual_seed(0)
    exec(compile("\n".join(sources), "the page", "exec"), names)
    return names


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.filterwarnings("ignore")
def test_python_examples():
    pytest.importorskip("onnxscript")
    run_python_blocks(blocks("docs/python.md", "python"))
    assert Path("model.onnx").exists()


@pytest.mark.filterwarnings("ignore")
def test_the_example_for_users_of_ts2vec():
    assert run_python_blocks(blocks("docs/from-ts2vec.md", "python"))["model"].trained_steps == 5


@pytest.mark.filterwarnings("ignore")
def test_the_tutorial_for_a_project_of_ones_own():
    names = run_python_blocks(blocks("docs/tutorials/own-project.md", "python"))
    assert names["trainer"].callback_metrics["train/smoothness"] > 0
    assert names["pretrained"] > 0.7  # chance is a third


@pytest.mark.filterwarnings("ignore")
def test_the_notebook(monkeypatch):
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    cells = json.loads((ROOT / "docs/tutorials/few-labels.ipynb").read_text())["cells"]
    code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    names = run_python_blocks(
        cell.replace("max_steps=200", "max_steps=10").replace("range(3)", "range(1)")
        for cell in code
    )
    assert names["correct"].mean() > 0.8  # chance is a quarter
    assert names["accuracy"].loc["mean"].min() > 0.4  # chance is a tenth


def test_the_tutorial_on_a_sensor_log():
    run_commands("docs/tutorials/sensor-log.md")
    idle, flush, pump, idle_again = pd.read_csv("segments.csv")["state"]
    assert idle == idle_again and len({idle, flush, pump}) == 3
    (event,) = pd.read_csv("events.csv").itertuples()
    assert (event.peak[11:16], event.channels) == ("08:25", "vibration")


def run_commands(page):
    """The page's first block writes its files. Its fits get a small model and a few steps."""
    example, *commands = blocks(page, "bash")
    write_examples(example)
    run_lines("".join(commands))


def write_examples(block):
    subprocess.run([sys.executable, "-c", block.split("END")[1].lstrip("'")], check=True)


def run_lines(commands):
    for line in commands.splitlines():
        _, *args = shlex.split(line)
        trains = args[0] in ("fit", "embed", "similar") and "--ckpt_path" not in args
        plants(*args, *[*SMALL_FLAGS, "--trainer.max_steps=4"] * trains)


@pytest.mark.usefixtures("real_sizes", "rendered")
def test_from_a_csv_to_results():
    run_commands("docs/your-data.md")
    assert len(np.load("z.npz")["embeddings"]) == 400
    assert pd.read_csv("labels.csv")["prediction"].tolist() == ["walk", "run"] * 4
    assert pd.read_csv("forecast.csv")["time"][0] == "2024-04-10T00:00:00"
    alarms = pd.read_csv("alarms.csv")
    assert alarms["alarm"][300] == 1
    assert alarms["score"][300] > alarms["score"][:300].max()  # it may peak a few steps later


def test_the_readme_gives_one_table_on_the_command_line_and_in_python(monkeypatch):
    write_examples(blocks("docs/your-data.md", "bash")[0])
    run_lines(blocks("README.md", "bash")[1])
    quick = partial(plants_lightning.fit, max_steps=4, model_params=SMALL)
    monkeypatch.setattr(plants_lightning, "fit", quick, raising=False)
    names = run_python_blocks(blocks("README.md", "python"))
    np.testing.assert_allclose(names["forecast"]["power"], pd.read_csv("forecast.csv")["power"])
    pd.testing.assert_frame_equal(
        names["answers"], pd.read_csv("answers.csv", keep_default_na=False)
    )


def test_links_lead_to_pages_and_headings():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]:
        for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), (page, target)
            if heading:
                titles = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
                assert heading in [
                    re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles
                ], (page, heading)


def test_plots_reach_tensorboard(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    logger = TensorBoardLogger(tmp_path)
    trainer(logger=logger, callbacks=[ClassificationProbe()]).test(
        small_model(), ArrayDataModule(*waves()), verbose=False
    )
    assert EventAccumulator(logger.log_dir).Reload().Tags()["images"] == [
        "test/embeddings",
        "test/answer_confusion",
    ]
