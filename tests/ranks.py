"""Other processes for the tests, forked from one that has already imported the libraries."""

import multiprocessing
import os
import runpy
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import forkserver
from unittest.mock import patch

import torch
from lightning.pytorch.utilities import rank_zero_only

from .shortcuts import take_shortcuts
from .support import ROOT, free_port, loopback_environment, plants

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.ranks", "aeon.transformations.collection.convolution_based"])
TWO_RANKS = ["--trainer.accelerator=cpu", "--trainer.devices=2", "--trainer.strategy=ddp"]


@contextmanager
def forks():
    """Inside, the start method "forkserver" is quick, and its ranks meet on loopback."""
    with patch.dict(os.environ, loopback_environment()):
        forkserver.ensure_running()
        yield


def start(module, *args, cwd=ROOT, **environment):
    """As `python -m module args`."""
    settings = module, list(map(str, args)), cwd, loopback_environment() | environment
    process = _FORKS.Process(target=_run, args=settings)
    with forks():
        process.start()
    return process


def in_a_new_process(function):
    with forks(), ProcessPoolExecutor(1, _FORKS) as pool:
        return pool.submit(function).result(300)


def exit_codes(*processes):
    try:
        for process in processes:
            process.join(300)
            assert process.exitcode is not None, "A process hangs."
        return [process.exitcode for process in processes]
    finally:
        for process in processes:
            process.kill()


def _run(module, args, cwd, environment):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    torch.set_num_threads(1)
    rank_zero_only.rank = int(environment.get("RANK", 0))  # which Lightning reads on import
    sys.argv[1:] = args
    with take_shortcuts():
        runpy.run_module(module, run_name="__main__", alter_sys=True)


def launch(module, *args, homes=(ROOT,), ranks=2, **environment):
    """As torchrun, with `ranks` processes on a node in each home. Returns their exit codes."""
    job = {"MASTER_PORT": free_port(), "TORCHELASTIC_RUN_ID": "test", "LOCAL_WORLD_SIZE": ranks}
    processes = []
    for rank in range(world := len(homes) * ranks):
        node, local = divmod(rank, ranks)
        place = job | {"WORLD_SIZE": world, "RANK": rank, "GROUP_RANK": node, "LOCAL_RANK": local}
        named = {name: str(value) for name, value in place.items()}
        processes.append(start(module, *args, cwd=homes[node], **named, **environment))
    return exit_codes(*processes)


def plants_on_two_ranks(*args):
    assert launch("plants_lightning", *args, *TWO_RANKS) == [0, 0]


def plants_with_spawned_ranks(*args):
    """As under ddp_spawn, the ranks get all that they know by pickle, but they start sooner."""
    strategy = ["--trainer.strategy=DDPStrategy", "--trainer.strategy.start_method=forkserver"]
    with forks():
        plants(*args, *strategy, "--trainer.devices=2", "--trainer.accelerator=cpu")
