"""Ordinary DataLoaders in two real CPU processes over gloo on loopback."""

import numpy as np
import torch

from tests.support import free_port, run_python

from .ordinary_ranks import X


def test_every_rank_gets_the_same_whole_splits(tmp_path):
    address = ["--master-addr=127.0.0.1", f"--master-port={free_port()}"]
    script = ["-m", "tests.training.ordinary_ranks", tmp_path]
    run_python("-m", "torch.distributed.run", "--nproc-per-node=2", *address, *script)
    first, second = (torch.load(tmp_path / f"rank_{rank}.pt") for rank in (0, 1))
    assert torch.equal(first["train"], second["train"])
    torch.testing.assert_close(first["train"], X[2:], atol=0.02, rtol=0)
    assert first["scores"] == second["scores"]
    assert first["scores"]["test/accuracy"] > 0.8
    for name in ("plain", "stream", "by hand"):
        written = np.load(tmp_path / f"{name}.npz")["embeddings"]
        np.testing.assert_allclose(written, first["z"], atol=1e-5)
