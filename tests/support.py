"""Small models, data and runs for the tests."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import torch
from lightning import Callback, Trainer
from torch.utils.data import DataLoader

import plants_lightning
from plants_lightning import PLanTS, cli

ROOT = Path(__file__).resolve().parents[1]
SMALL = {
    "state_channels": 12,
    "transition_channels": 6,
    "hidden_channels": 8,
    "transition_hidden_channels": 8,
    "depth": 3,
}
SMALL_FLAGS = [f"--model.{name}={value}" for name, value in SMALL.items()]


def small_model(channels=2, seed=0, **settings):
    torch.manual_seed(seed)
    return PLanTS(channels, **SMALL | settings)


def trainer(**settings):
    quiet = {
        "accelerator": "cpu",
        "logger": False,
        "enable_checkpointing": False,
        "enable_progress_bar": False,
        "enable_model_summary": False,
        "num_sanity_val_steps": 0,
    }
    return Trainer(**quiet | settings)


def fit(model, x, steps=3, batch_size=8, **settings):
    run = trainer(max_steps=steps, **settings)
    run.fit(model, DataLoader(x, batch_size=batch_size))
    return run


class StepRecord(Callback):
    """Keeps each step's windows, gradients and loss."""

    def __init__(self):
        self.steps = []

    def on_before_optimizer_step(self, run, model, optimizer):
        gradients = {
            name: p.grad.clone() for name, p in model.named_parameters() if p.requires_grad
        }
        self.steps.append({"windows": model.windows, "gradients": gradients})

    def on_train_batch_end(self, run, model, outputs, *args):
        self.steps[-1]["loss"] = outputs["loss"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


def loopback_environment():
    return os.environ | {
        "GLOO_SOCKET_IFNAME": socket.if_indextoname(1),
        "MASTER_ADDR": "127.0.0.1",
        "OMP_NUM_THREADS": "1",
        "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests" / "startup")]),
    }


def run_python(*command):
    """In a process of its own, whose ranks meet on loopback."""
    done = subprocess.run(
        [sys.executable, *map(str, command)],
        cwd=ROOT,
        env=loopback_environment(),
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == 0, done.stderr[-6000:]
    return done.stdout


def waves(n=24, steps=40, channels=2, classes=3, seed=0):
    """Noisy sines whose period and amplitude give their class."""
    generator = np.random.default_rng(seed)
    y = np.arange(n) % classes
    phase = generator.uniform(0, 6, (n, 1, channels))
    time = np.arange(steps)[:, None]
    x = (1 + y[:, None, None]) * np.sin(time * 0.3 * (1 + y[:, None, None]) + phase)
    return (x + 0.1 * generator.normal(size=x.shape)).astype(np.float32), y


def seasonal(steps=900, channels=2, seed=0, noise=0.3):
    generator = np.random.default_rng(seed)
    time = np.arange(steps)[:, None]
    return (
        50
        + 10 * np.sin(2 * np.pi * time / 24 + np.arange(channels))
        + generator.normal(0, noise, (steps, channels))
    )


def regimes(segments=12, length=80, seed=0):
    """A recording that alternates between a slow low wave and a fast high one."""
    states = np.repeat(np.arange(segments) % 2, length)
    time = np.arange(len(states))
    x = np.where(states, 3 + 2 * np.sin(time), np.sin(time / 5))[:, None]
    return x + np.random.default_rng(seed).normal(0, 0.1, (len(x), 2)), states


def quick_fit(data, y=None, **settings):
    return plants_lightning.fit(data, y, **{"max_steps": 4, "model_params": SMALL} | settings)


def plants(*args):
    """Run the command line in this process."""
    cli.main([str(arg) for arg in args])


def fit_command(root, *args, steps=4):
    """`plants fit` with a small model; returns the new run's checkpoint."""
    quick = [f"--trainer.max_steps={steps}", "--trainer.accelerator=cpu", "--trainer.precision=32"]
    plants("fit", *args, *SMALL_FLAGS, *quick, "--trainer.default_root_dir", root)
    return max(root.glob("version_*/last.ckpt"))


def metrics_of(folder):
    return json.loads(max(folder.rglob("metrics.json")).read_text())
