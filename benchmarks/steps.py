"""Time one training step in a fresh process, so that its peak memory is its own."""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Trainer
from lightning.pytorch.callbacks import LambdaCallback
from torch.profiler import profile, schedule
from torch.utils.data import DataLoader

from plants_lightning import PLanTS
from plants_lightning.command.allocator import keep_freed_memory
from plants_lightning.command.console import configure_output
from plants_lightning.data import Schema, numbered_channels
from plants_lightning.tasks import TASKS
from plants_lightning.training import defaults

_WARM_UP_STEPS = 2


@dataclass(frozen=True)
class Step:
    """`model` is "ts2vec", "default" for `PLanTS(in_channels)`, or a task for its defaults.

    Ours trains in a plain Trainer, and TS2Vec in its own loop. `keep_memory` gives either the
    allocator setting of the `plants` command.
    """

    model: str = "default"
    batch: int = 128
    length: int = 512
    channels: int = 3
    period: int = 50
    bf16: bool = False
    compiled: bool = False
    keep_memory: bool = False
    device: str = "cpu"
    repeats: int = 8

    def measure(self) -> dict[str, float]:
        """Mean seconds a step, the kernel's share of the CPU time, and the peak megabytes."""
        command = [sys.executable, "-m", "benchmarks.steps", json.dumps(asdict(self))]
        return json.loads(subprocess.check_output(command, text=True).splitlines()[-1])

    def data(self) -> np.ndarray:
        """(batch, length, channels) noisy sines of one period, the same on every call."""
        generator = np.random.default_rng(0)
        phases = generator.uniform(0, 2 * np.pi, (self.batch, 1, self.channels))
        x = np.sin(2 * np.pi * np.arange(self.length)[:, None] / self.period + phases)
        return (x + 0.3 * generator.normal(size=x.shape)).astype(np.float32)

    def seconds(self) -> float:
        """The mean time of a step, after some to warm up."""
        ends: list[float] = []
        self.train(_WARM_UP_STEPS + self.repeats, lambda: ends.append(_now(self.device)))
        return (ends[-1] - ends[_WARM_UP_STEPS - 1]) / self.repeats

    def encoding_seconds(self) -> float:
        """The mean time to embed the batch, from an array to an array, always in float32."""
        if self.model == "ts2vec":
            from ts2vec import TS2Vec

            peer = TS2Vec(self.channels, device=self.device, batch_size=self.batch)
            work = partial(peer.encode, self.data(), encoding_window="full_series")
        else:
            model = PLanTS(self.channels).to(self.device)
            for encoder in model.averaged.encoders.values() if self.compiled else ():
                encoder.compile(dynamic=True)
            work = partial(model.averaged.encode, self.data())
        seconds(work, _WARM_UP_STEPS, self.device)
        return seconds(work, self.repeats, self.device)

    def profiled(self) -> profile:
        """PyTorch's profile of one whole step: periods, loss, optimiser, average and logging."""
        one_step = schedule(wait=_WARM_UP_STEPS, warmup=1, active=1, repeat=1)
        with profile(schedule=one_step) as trace:
            self.train(_WARM_UP_STEPS + 2, trace.step)
        return trace

    def train(self, steps: int, after_step: Callable[[], object]) -> None:
        """Train a new model on the one batch."""
        torch.manual_seed(0)
        if self.model == "ts2vec":
            from ts2vec import TS2Vec

            np.random.seed(0)  # noqa: NPY002 - its crops come from the global generator
            peer = TS2Vec(self.channels, device=self.device, batch_size=self.batch)
            peer.after_iter_callback = lambda *_: after_step()
            peer.fit(self.data(), n_iters=steps)
            return
        settings: dict[str, Any] = {"in_channels": self.channels}
        if self.model != "default":
            recording = TASKS[self.model].recording
            schema = Schema(self.model, numbered_channels(self.channels), recording=recording)
            settings = defaults.model_defaults(schema, self.length)
        Trainer(
            accelerator=self.device,
            devices=1,
            precision="bf16-mixed" if self.bf16 else "32-true",
            max_steps=steps,
            callbacks=[LambdaCallback(on_train_batch_end=lambda *_: after_step())],
            limit_val_batches=0,
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        ).fit(
            PLanTS(**settings, compile_encoders=self.compiled),
            DataLoader([torch.from_numpy(self.data())] * steps, batch_size=None),  # type: ignore[arg-type]
        )


def _now(device: str) -> float:
    if device.startswith("cuda"):
        torch.cuda.synchronize()
    return time.perf_counter()


def seconds(work: Callable[[], object], repeats: int = 1, device: str = "cpu") -> float:
    """The mean time of `work`."""
    started = _now(device)
    for _ in range(repeats):
        work()
    return (_now(device) - started) / repeats


def peak_megabytes(device: str = "cpu") -> float:
    """The most memory that this process has held so far, on the GPU for a CUDA device."""
    if device.startswith("cuda"):
        return torch.cuda.max_memory_allocated() / 1e6
    if sys.platform == "linux":  # getrusage would report the parent's peak if that is higher
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main() -> None:
    """Time the step given as JSON and print the result as JSON."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("step", type=json.loads)
    step = Step(**parser.parse_args().step)
    configure_output()
    if step.keep_memory:
        keep_freed_memory()
    before, taken, after = os.times(), step.seconds(), os.times()
    system, user = after.system - before.system, after.user - before.user
    result = {"seconds": taken, "kernel_share": system / (system + user)}
    print(json.dumps(result | {"megabytes": peak_megabytes(step.device)}))


if __name__ == "__main__":
    main()
