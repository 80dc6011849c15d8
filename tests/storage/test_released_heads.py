"""Every head that a release has saved, beside the answers that this release gave with it.

In `released/heads`, a name ends in the checkpoint's format. The training data is not kept, so
a head that could not be restored would not be fitted again unnoticed.
"""

import io
from pathlib import Path

import pandas as pd
import pytest

from plants_lightning import load
from tests.support import plants

HEADS = Path(__file__).parents[1] / "released/heads"
NAMES = sorted(path.stem for path in HEADS.glob("*.ckpt"))
OF_SERIES = ("classes", "label_sets", "numbers", "clusters")


def new_data(name):
    return HEADS / ("series.csv" if name.startswith(OF_SERIES) else "log.csv")


def assert_as_released(answers, name):
    released = pd.read_csv(HEADS / f"{name}.csv")
    pd.testing.assert_frame_equal(answers[released.columns], released, rtol=1e-3, atol=1e-3)


def test_a_restored_network_stays_in_evaluation_mode():
    """Threads share it, and in training mode its normalisation would learn from their data."""
    network = load(HEADS / "classes_2.ckpt").head.network
    assert not any(layer.training for layer in network.modules())


def test_no_fixture_is_lost():
    assert len(NAMES) == 17


@pytest.mark.parametrize("name", NAMES)
def test_the_command_line_gives_the_released_answers(name, tmp_path):
    checkpoint, answers = HEADS / f"{name}.ckpt", tmp_path / "answers.csv"
    plants("predict", new_data(name), "--ckpt_path", checkpoint, "--answers", answers)
    assert_as_released(pd.read_csv(answers), name)


@pytest.mark.parametrize("name", NAMES)
def test_python_gives_the_released_answers(name):
    answers = load(HEADS / f"{name}.ckpt").predict(pd.read_csv(new_data(name)))
    text = answers.to_csv(index=False, date_format="%Y-%m-%dT%H:%M:%S")
    assert_as_released(pd.read_csv(io.StringIO(text)), name)
