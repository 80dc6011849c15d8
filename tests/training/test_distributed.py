"""Two real CPU processes over gloo on loopback, against one process."""

import socket

import numpy as np
import pandas as pd
import pytest
import torch

from tests import miniature
from tests.support import SMALL_FLAGS, metrics_of, plants, run_python

from . import two_ranks


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranks")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    run_python(
        "-m",
        "torch.distributed.run",
        "--nproc-per-node=2",
        "--master-addr=127.0.0.1",
        f"--master-port={port}",
        "-m",
        "tests.training.two_ranks",
        folder,
    )
    return folder


@pytest.fixture(scope="module")
def ranks(folder):
    return [torch.load(folder / f"rank_{rank}.pt") for rank in (0, 1)]


@pytest.mark.parametrize("name", [name for name in two_ranks.ABLATIONS if name != "alone"])
def test_two_ranks_give_the_windows_loss_and_gradients_of_one(ranks, name):
    expected = two_ranks.second_step(name, two_ranks.X)
    for results in ranks:
        torch.testing.assert_close(results[name], expected, atol=2e-5, rtol=1e-3)


def test_without_gathering_ranks_share_windows_but_not_the_loss(ranks):
    first, second = (results["alone"] for results in ranks)
    assert first["windows"] == second["windows"]
    assert first["loss"] != second["loss"]


@pytest.mark.parametrize("task", two_ranks.datamodules())
def test_probes_and_predictions_equal_those_of_one_process(ranks, folder, task, tmp_path):
    expected = two_ranks.probed(
        task, two_ranks.datamodules()[task], tmp_path, folder / f"{task}.ckpt"
    )
    scored = "test/" if task == "found_states" else "val/"  # only its test split has labels
    assert any(name.startswith(scored) for name in expected)
    assert ranks[0][task] == ranks[1][task] == pytest.approx(expected, abs=1e-3)
    shared, alone = (np.load(where / f"{task}.npz") for where in (folder, tmp_path))
    np.testing.assert_allclose(shared["embeddings"], alone["embeddings"], atol=1e-5)
    pd.testing.assert_frame_equal(
        *(pd.read_csv(where / f"{task}.csv") for where in (folder, tmp_path)), atol=1e-3
    )
    assert [path.name for path in (folder / task).iterdir()] == ["test_0"]
    assert not list(folder.glob(f"{task}-*"))


@pytest.mark.parametrize(
    "accelerator",
    [
        "cpu",
        pytest.param(
            "gpu", marks=pytest.mark.skipif(torch.cuda.device_count() < 2, reason="needs two GPUs")
        ),
    ],
)
def test_the_command_line_on_two_devices(accelerator, tmp_path):
    ddp = ["--trainer.devices=2", "--trainer.strategy=ddp", f"--trainer.accelerator={accelerator}"]
    data = ["--data=PTBXLDataModule", f"--data.root={miniature.write_ptbxl(tmp_path / 'ecg')}"]
    output = run_python(
        "cli.py",
        "fit",
        *data,
        *SMALL_FLAGS,
        *ddp,
        "--trainer.max_steps=4",
        "--then_test=true",
        f"--trainer.default_root_dir={tmp_path / 'run'}",
    )
    assert output.count("The results are in") == 1
    (folder,) = (tmp_path / "run").iterdir()
    plants("test", "--ckpt_path", folder / "last.ckpt")
    assert metrics_of(folder / "test_0") == pytest.approx(metrics_of(folder / "test_1"), abs=1e-2)
    run_python("cli.py", "predict", "--ckpt_path", folder / "last.ckpt", *ddp)
    assert [path.name for path in folder.glob("*.npz")] == ["embeddings.npz"]
    plants("fit", "--ckpt_path", folder / "last.ckpt", "--trainer.max_steps=6")
    assert torch.load(folder.with_name("version_1") / "last.ckpt")["global_step"] == 6
