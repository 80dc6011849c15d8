"""Measure our speed against the peers' in one run. Use an idle machine."""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, redirect_stdout
from functools import partial
from io import StringIO
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import torch

from plants_lightning import PLanTS
from plants_lightning.callbacks import Probe
from plants_lightning.cli import main as plants
from plants_lightning.command.allocator import keep_freed_memory
from plants_lightning.command.console import configure_output
from plants_lightning.data.crops import pad_series
from plants_lightning.datamodules import ETTDataModule
from plants_lightning.heads import Classifier
from plants_lightning.training import defaults

from .comparisons import newest, uea_splits
from .jobs import Plan
from .peers import fit_ts2vec
from .speed_of_answers import latency, panels
from .speed_of_parts import convolution, features, mxcorr
from .speed_of_steps import compiled, operations, small_steps, step, sweep
from .steps import peak_megabytes, seconds
from .tables import Rows, markdown

_NO_TUNING = "--fine_tune=false"


def causal(options: argparse.Namespace) -> Rows:
    """Causal embeddings for all of ETTh1"""
    from ts2vec import TS2Vec

    yield ["Model", "Seconds", "Speed-up"]
    data = ETTDataModule("ETTh1", options.data / "ett")
    x = data.require("predict").series[0][None]
    peer = TS2Vec(x.shape[2], device=options.device)
    model = PLanTS(**defaults.model_defaults(data.schema, data.crop_steps)).to(options.device)
    slow = seconds(
        lambda: peer.encode(x, causal=True, sliding_length=1, sliding_padding=200, batch_size=256)
    )
    fast = seconds(lambda: model.encode(x, None), 5, options.device)
    yield ["TS2Vec, sliding window of 200", f"{slow:.1f}", "1x"]
    yield ["Ours, one pass", f"{fast:.3f}", f"{slow / fast:.0f}x"]


def recordings(options: argparse.Namespace) -> Rows:
    """Max-pooled embedding of one long recording"""
    yield ["Steps", "Seconds", "Scratch (MB)"]
    model = PLanTS(3).to(options.device)
    for steps in (100_000, 10_000_000):
        work = partial(model.encode, np.zeros((1, steps, 3), np.float32) + 1)
        Path("/proc/self/clear_refs").write_text("5")  # Linux: start the peak anew
        before, taken = peak_megabytes(), seconds(work, 1, options.device)
        yield [f"{steps:,}", f"{taken:.1f}", f"{peak_megabytes() - before:.0f}"]


def timed_fit(flags: list[str], root: Path, device: str) -> tuple[float, float]:
    """Seconds of a whole `plants fit`, reading the data included, and of its probes."""
    in_probes = []

    def timed(hook: Callable[..., None]) -> Callable[..., None]:
        return lambda *args: in_probes.append(seconds(lambda: hook(*args)))

    with ExitStack() as stack:
        stack.enter_context(redirect_stdout(StringIO()))
        for name in ("on_validation_epoch_end", "on_train_end"):
            stack.enter_context(patch.object(Probe, name, timed(getattr(Probe, name))))
        more = [
            f"--trainer.default_root_dir={root}",
            f"--trainer.accelerator={device}",
            "--trainer.enable_progress_bar=false",
        ]
        return seconds(lambda: plants(["fit", *flags, *more])), sum(in_probes)


def fits(options: argparse.Namespace) -> Rows:
    """Default fits on UEA, seed 0"""
    yield ["Dataset", "TS2Vec (s)", "Whole fit (s)", "Speed-up", "TS2Vec accuracy", "Our accuracy"]

    def row(name: str, peer: float, whole: float, *accuracies: float) -> list[str]:
        times = [f"{peer:.0f}", f"{whole:.1f}", f"{peer / whole:.1f}x"]
        return [name, *times, *(f"{accuracy:.3f}" for accuracy in accuracies)]

    keep_freed_memory()  # `plants` would, for the rest of the process
    results = []
    for name, flags in Plan(options.data, Path()).datasets()["uea"].items():
        with tempfile.TemporaryDirectory() as folder:
            whole, _ = timed_fit(flags, Path(folder), options.device)
            model = PLanTS.load_from_checkpoint(newest(Path(folder), "*/last.ckpt"))
        train, test = uea_splits(options.data, name)
        x, count = pad_series([*train.series, *test.series]), len(train)
        scaled = (x - np.nanmean(x[:count], (0, 1))) / np.nanstd(x[:count], (0, 1))
        started = time.perf_counter()
        peer = fit_ts2vec(scaled[:count], 0, options.device)
        slow = time.perf_counter() - started
        accuracies = []
        for z in (peer.encode(scaled, encoding_window="full_series"), model.encode(x)):
            head = Classifier(model, "svm").fit_features(z[:count], np.asarray(train.labels))
            accuracies.append(float(np.mean(head.predict_features(z[count:]) == test.labels)))
        results.append([slow, whole, *accuracies])
        yield row(name, *results[-1])
    yield row("Total, or mean", *np.sum(results, axis=0)[:2], *np.mean(results, axis=0)[2:])


def probes(options: argparse.Namespace) -> Rows:
    """Probes during the other default fits"""
    yield ["Dataset", "Fit (s)", "In probes"]
    for task, datasets in Plan(options.data, Path()).datasets().items():
        if task != "uea" and datasets:
            name, flags = next(iter(datasets.items()))
            with tempfile.TemporaryDirectory() as folder:
                total, spent = timed_fit([*flags, _NO_TUNING], Path(folder), options.device)
            yield [name, f"{total:.0f}", f"{spent / total:.0%}"]


def imports(options: argparse.Namespace) -> Rows:
    """Starting up, best of three"""
    yield ["Command", "Seconds", "Ratio"]
    commands = {
        "import lightning": ["-c", "import lightning"],
        "from plants_lightning import PLanTS": ["-c", "from plants_lightning import PLanTS"],
    }
    for words in ("--version", "fit --help", "fit absent.csv", "fit . --data.horizon_steps 7"):
        commands[f"plants {words}"] = ["-m", "plants_lightning", *words.split()]
    run = partial(subprocess.run, capture_output=True)
    starts = [partial(run, [sys.executable, *command]) for command in commands.values()]
    best = np.min([list(map(seconds, starts)) for _ in range(3)], axis=0)
    for name, taken in zip(commands, best, strict=True):
        yield [f"`{name}`", f"{taken:.2f}", f"{taken / best[0]:.2f}"]


PARTS: dict[str, Any] = {
    part.__name__: part
    for part in (
        *(imports, recordings, convolution, mxcorr, features, step, small_steps, sweep),
        *(compiled, operations, causal, fits, probes, panels, latency),
    )
}


def main(args: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=Path("data"), help="as for benchmarks.accuracy"
    )
    parser.add_argument("--device", choices=("cpu", "cuda"), default="cpu")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    options = parser.parse_args(args)
    configure_output()
    print(f"torch {torch.__version__}, {options.device}, {torch.get_num_threads()} threads")
    for name in options.parts:
        header, *rows = PARTS[name](options)
        print(f"\n## {PARTS[name].__doc__}\n\n{markdown(header, rows)}", flush=True)


if __name__ == "__main__":
    main()
