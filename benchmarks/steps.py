"""Time one training step in a fresh process, so that its peak memory is its own."""

import argparse
import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import torch

from plants_lightning import PLanTS
from plants_lightning.command.allocator import keep_freed_memory
from plants_lightning.data import Schema, numbered_channels
from plants_lightning.tasks import TASKS
from plants_lightning.training import defaults


@dataclass(frozen=True)
class Step:
    """`model` is "ts2vec", "default" for `PLanTS(in_channels)`, or a task for its defaults."""

    model: str = "default"
    batch: int = 128
    length: int = 512
    channels: int = 3
    period: int = 50
    bf16: bool = False
    compiled: bool = False
    device: str = "cpu"
    repeats: int = 4

    def measure(self) -> dict[str, float]:
        """Mean seconds a step, and the process's peak megabytes with its libraries loaded."""
        command = [sys.executable, "-m", "benchmarks.steps", json.dumps(asdict(self))]
        return json.loads(subprocess.check_output(command, text=True).splitlines()[-1])

    def data(self) -> np.ndarray:
        """(batch, length, channels) noisy sines of one period, the same on every call."""
        generator = np.random.default_rng(0)
        phases = generator.uniform(0, 2 * np.pi, (self.batch, 1, self.channels))
        x = np.sin(2 * np.pi * np.arange(self.length)[:, None] / self.period + phases)
        return (x + 0.3 * generator.normal(size=x.shape)).astype(np.float32)

    def runner(self) -> Callable[[], None]:
        """A function that takes one whole step: periods, loss, optimiser and weight average."""
        torch.manual_seed(0)
        if self.model == "ts2vec":
            from ts2vec import TS2Vec

            np.random.seed(0)  # noqa: NPY002 - its crops come from the global generator
            peer = TS2Vec(self.channels, device=self.device, batch_size=self.batch)
            values = self.data()
            return lambda: peer.fit(values, n_iters=peer.n_iters + 1)
        settings = {"in_channels": self.channels}
        if self.model != "default":
            recording = TASKS[self.model].recording
            schema = Schema(self.model, numbered_channels(self.channels), recording=recording)
            settings = defaults.model_defaults(schema, self.length)
        model = PLanTS(**settings).to(self.device)  # type: ignore[arg-type]
        if self.compiled:
            for encoder in model.encoders.values():
                encoder.compile(dynamic=True)
        x, optimizer = torch.from_numpy(self.data()).to(self.device), model.configure_optimizers()

        def closure() -> torch.Tensor:
            optimizer.zero_grad()
            with torch.autocast(x.device.type, torch.bfloat16, enabled=self.bf16):
                loss = model.training_step(x, 0)
            loss.backward()
            return loss

        return lambda: model.optimizer_step(0, 0, optimizer, closure)


def seconds(work: Callable[[], object], repeats: int = 1, device: str = "cpu") -> float:
    """The mean time of `work`."""
    synchronise = torch.cuda.synchronize if device.startswith("cuda") else lambda: None
    synchronise()
    started = time.perf_counter()
    for _ in range(repeats):
        work()
    synchronise()
    return (time.perf_counter() - started) / repeats


def peak_megabytes(device: str = "cpu") -> float:
    """The most memory that this process has held so far, on the GPU for a CUDA device."""
    if device.startswith("cuda"):
        return torch.cuda.max_memory_allocated() / 1e6
    if sys.platform == "linux":  # getrusage would report the parent's peak if that is higher
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main() -> None:
    """Time the step given as JSON, after one to warm up, and print the result as JSON."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("step", type=json.loads)
    step = Step(**parser.parse_args().step)
    if step.model != "ts2vec":
        keep_freed_memory()  # as the plants command does
    run = step.runner()
    run()
    mean_seconds = seconds(run, step.repeats, step.device)
    print(json.dumps({"seconds": mean_seconds, "megabytes": peak_megabytes(step.device)}))


if __name__ == "__main__":
    main()
