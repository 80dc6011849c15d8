"""Two real CPU processes over gloo on loopback, against one process."""

import pickle

import numpy as np
import pandas as pd
import pytest
import torch

from tests.ranks import launch
from tests.support import small_model

from . import two_ranks


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranks")
    assert launch("tests.training.two_ranks", folder) == [0, 0]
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


def test_each_rank_compares_only_its_own_series_with_all(ranks):
    for results, own in zip(ranks, (7, 1), strict=True):
        local, _, view = results["compared"]
        assert (local[-2:], view[-2:]) == ((own, 8), (2 * own, 16))
        assert results["compared"][1][1] == own  # the global term has a group for each series


def test_shared_heads_equal_those_of_one_process(ranks):
    expected = two_ranks.large_heads(map)
    for results in ranks:
        torch.testing.assert_close(results["heads"], expected, atol=1e-4, rtol=1e-3)


def test_ranks_wait_for_shared_work_beyond_the_timeout(ranks):
    assert [results["uneven work"] for results in ranks] == [[0, 4]] * 2


def test_embeddings_travel_between_ranks_once():
    sent = []

    def mapper(work, items):
        for result in map(work, items):
            sent.append(len(pickle.dumps(result)))
            yield result

    chunks = list(small_model().averaged.embedder().chunks(torch.zeros(50, 100, 2), mapper))
    assert sum(sent) < 1.1 * sum(z.nbytes for *_, z in chunks)
