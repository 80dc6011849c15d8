"""Two nodes on loopback that share no folder, against one node of two ranks."""

import shutil

import numpy as np
import pandas as pd
import pytest
import torch

from tests.ranks import launch
from tests.support import SMALL_FLAGS, metrics_of, waves

DATA = ["--data=FileDataModule", "--data.path=data", "--data.cache=true", "--data.batch_size=4"]
FIT = ["fit", *SMALL_FLAGS, "--trainer.max_steps=8", "--fine_tune_steps=3"]
LAST = "runs/version_{}/last.ckpt"


def run(homes, ranks, *commands, **environment):
    """Run the commands with `ranks` processes in each home. Returns their exit codes."""
    hardware = [
        *("--trainer.accelerator=cpu", "--trainer.strategy=ddp", "--trainer.precision=32"),
        *(f"--trainer.devices={ranks}", f"--trainer.num_nodes={len(homes)}"),
    ]
    args = [arg for command in commands for arg in (*command, *DATA, *hardware, "then")]
    node = "tests.training.node"
    return launch(node, *args, homes=homes, ranks=ranks, PLANTS_CACHE="cache", **environment)


def scoring(checkpoint):
    """Rank 0 alone writes checkpoints, so the other nodes are given a copy."""
    return (
        ["test", f"--ckpt_path={checkpoint}", "--trainer.default_root_dir=scores"],
        ["predict", f"--ckpt_path={checkpoint}", "--output=z.npz", "--answers=answers.csv"],
    )


@pytest.fixture(scope="module")
def homes(tmp_path_factory):
    alone, first, second = (tmp_path_factory.mktemp(name) for name in ("alone", "first", "second"))
    (alone / "data").mkdir()
    for number, (values, label) in enumerate(zip(*waves(20), strict=True)):
        table = pd.DataFrame(values, columns=["a", "b"]).assign(label=f"class {label}")
        table.to_csv(alone / "data" / f"{number}.csv", index=False)
    for home in (first, second):
        shutil.copytree(alone / "data", home / "data")

    assert run([alone], 2, FIT, *scoring(LAST.format(0))) == [0, 0]
    # The node that is left must stop by itself, and not wait for the other.
    assert all(run([first, second], 1, FIT, DIE_AT_STEP="5"))
    for home in (first, second):
        shutil.copy(first / LAST.format(0), home / "killed.ckpt")
    resume = ["fit", "--ckpt_path=killed.ckpt", "--trainer.default_root_dir=runs"]
    assert run([first, second], 1, resume) == [0, 0]
    for home in (first, second):
        shutil.copy(first / LAST.format(1), home / "done.ckpt")
    assert run([first, second], 1, *scoring("done.ckpt")) == [0, 0]
    return alone, first, second


def test_a_killed_and_resumed_fit_ends_with_the_same_weights(homes):
    alone, first, _ = homes
    assert 0 < torch.load(first / "killed.ckpt")["global_step"] <= 5
    expected, found = torch.load(alone / LAST.format(0)), torch.load(first / "done.ckpt")
    weights = [name for name in expected["state_dict"] if name.startswith("averaged.")]
    for name in weights:
        torch.testing.assert_close(found["state_dict"][name], expected["state_dict"][name])


def test_scores_embeddings_and_answers_are_the_same(homes):
    alone, first, _ = homes
    assert metrics_of(first / "scores") == pytest.approx(metrics_of(alone / "scores"), abs=1e-5)
    embeddings = [np.load(home / "z.npz")["embeddings"] for home in (alone, first)]
    np.testing.assert_allclose(*embeddings, atol=1e-5)
    pd.testing.assert_frame_equal(*(pd.read_csv(home / "answers.csv") for home in (alone, first)))


def test_each_node_has_its_own_cache_and_the_first_all_results(homes):
    for home in homes:
        assert len(list((home / "cache").rglob("arrays.bin"))) == 1
    written = {path.name for path in homes[2].iterdir() if path.is_file() or any(path.iterdir())}
    assert written == {"data", "cache", "killed.ckpt", "done.ckpt"}
