"""The documentation's examples, run as a reader would paste them."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lightning.pytorch.loggers import TensorBoardLogger

from plants_lightning.callbacks import ClassificationProbe
from plants_lightning.datamodules import ArrayDataModule

from .support import SMALL_FLAGS, plants, small_model, trainer, waves

ROOT = Path(__file__).resolve().parents[1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.filterwarnings("ignore")
def test_python_examples(tmp_path, monkeypatch):
    pytest.importorskip("onnxscript")
    monkeypatch.chdir(tmp_path)
    source = "\n".join(["import torch; torch.manual_seed(0)", *blocks("docs/python.md", "python")])
    exec(compile(source, "python.md", "exec"), {"__name__": "examples"})
    assert (tmp_path / "model.onnx").exists()


def test_from_a_csv_to_results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example, *commands = blocks("docs/your-data.md", "bash")
    subprocess.run([sys.executable, "-c", example.split("END")[1].lstrip("'")], check=True)
    for line in "".join(commands).splitlines():
        _, *args = shlex.split(line)
        plants(*args, *[*SMALL_FLAGS, "--trainer.max_steps=4"] * (args[0] == "fit"))
    assert len(np.load("z.npz")["embeddings"]) == 400
    assert pd.read_csv("labels.csv")["prediction"].tolist() == ["walk", "run"] * 4
    assert pd.read_csv("forecast.csv")["time"][0] == "2024-04-10T00:00:00"
    alarms = pd.read_csv("alarms.csv")
    assert alarms["alarm"][300] == 1
    assert alarms["score"][300] > alarms["score"][:300].max()  # it may peak a few steps later


def test_links_lead_to_pages_and_headings():
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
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
