"""Measure our speed against the peers' in one run. Use an idle machine."""

import argparse
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, redirect_stdout
from dataclasses import replace
from functools import partial
from io import StringIO
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from torch.nn import functional
from torch.profiler import ProfilerActivity, profile
from torch.utils.flop_counter import FlopCounterMode

from plants_lightning import PLanTS
from plants_lightning.callbacks import Probe
from plants_lightning.cli import main as plants
from plants_lightning.command.allocator import keep_freed_memory
from plants_lightning.data.crops import pad_series
from plants_lightning.datamodules import ETTDataModule
from plants_lightning.heads import Classifier
from plants_lightning.objective.similarity import max_cross_correlation
from plants_lightning.training import defaults

from .comparisons import newest, uea_splits
from .jobs import Plan
from .peers import fit_ts2vec
from .steps import Step, peak_megabytes, seconds
from .tables import markdown

Rows = Iterator[list[str]]
MXCORR_SHAPES = ((10, 128, 20, 12), (10, 128, 50, 3), (2, 128, 256, 3), (1, 128, 509, 3))
LARGE_SHAPES = ((1, 16, 270, 1345), (1, 16, 17_984, 6), (1, 2048, 50, 3))
_PRODUCTS = ("aten::mm", "aten::addmm", "aten::addmm_", "aten::bmm")


def step(options: argparse.Namespace) -> Rows:
    """Training step, 128 x 512 x 3"""
    yield ["Model", "Seconds", "Speed-up", "Peak MB", "Share of TS2Vec's"]
    base = Step(device=options.device)
    peer = replace(base, model="ts2vec", repeats=5).measure()
    native = defaults.precision_for("cpu" if options.device == "cpu" else "gpu") == "bf16-mixed"
    variants = {
        "PLanTS(in_channels=3)": base,
        f"The same, bf16{'' if native else ' (emulated)'}": replace(base, bf16=True),
        "Classification defaults": replace(base, model="classification"),
        "Forecasting defaults": replace(base, model="forecasting"),
    }
    if options.compile:
        variants["PLanTS(in_channels=3), compiled"] = replace(base, compiled=True)
    for name, ours in {
        "TS2Vec": peer,
        **{name: each.measure() for name, each in variants.items()},
    }.items():
        times, memory = ours["seconds"], ours["megabytes"]
        yield [
            name,
            f"{times:.2f}",
            f"{peer['seconds'] / times:.1f}x",
            f"{memory:.0f}",
            f"{memory / peer['megabytes']:.0%}",
        ]


def sweep(options: argparse.Namespace) -> Rows:
    """Our step as the job grows"""
    yield ["Batch x length x channels", "Period", "Seconds", "Microseconds a timestep", "Peak MB"]
    base = Step(device=options.device, batch=32, repeats=3)
    steps = [replace(base, length=length) for length in (256, 512, 1024, 5120)]
    steps += [replace(base, batch=batch) for batch in (128, 512)]
    steps += [replace(base, channels=channels) for channels in (10, 20)]
    steps += [replace(base, batch=16, length=length, period=5) for length in (2500, 17_984)]
    for each in [*steps, replace(base, batch=16, length=270, channels=1345)]:
        result = each.measure()
        per_step = 1e6 * result["seconds"] / (each.batch * each.length)
        shape = f"{each.batch} x {each.length} x {each.channels}"
        yield [
            shape,
            str(each.period),
            f"{result['seconds']:.2f}",
            f"{per_step:.1f}",
            f"{result['megabytes']:.0f}",
        ]


def operations(options: argparse.Namespace) -> Rows:
    """Where the step's time goes"""
    yield ["Measure", "Value"]
    keep_freed_memory()
    run, square = (
        Step(device=options.device).runner(),
        torch.randn(2048, 2048, device=options.device),
    )
    in_place = {torch.ops.aten.addmm_: lambda _, a, b, **kwargs: 2 * a[0] * a[1] * b[1]}
    with FlopCounterMode(display=False, custom_mapping=in_place) as counter:
        run()
    run()
    peak = 2 * 2048**3 / min(seconds(lambda: square @ square, 3, options.device) for _ in range(3))
    achieved = counter.get_total_flops() / seconds(run, 4, options.device)
    yield ["Matrix-product peak", f"{peak / 1e9:.0f} GFLOP/s"]
    yield ["Achieved", f"{achieved / 1e9:.0f} GFLOP/s, {achieved / peak:.0%} of the peak"]
    on_cpu = options.device == "cpu"
    with profile(
        activities=[ProfilerActivity.CPU] + [ProfilerActivity.CUDA] * (not on_cpu)
    ) as trace:
        run()
    times: Counter[str] = Counter()
    for event in trace.key_averages():
        name = "matrix products" if event.key in _PRODUCTS else event.key.removeprefix("aten::")
        times[name] += event.self_cpu_time_total if on_cpu else event.self_device_time_total
    for name, spent in times.most_common(8):
        yield [f"Time in {name}", f"{spent / times.total():.0%}"]


def mxcorr(options: argparse.Namespace) -> Rows:
    """MXCorr against all pairs by FFT"""

    def all_pairs(patches: torch.Tensor) -> torch.Tensor:
        unit = functional.normalize(patches - patches.mean(2, keepdim=True), dim=2)
        spectra = torch.fft.rfft(unit.permute(0, 3, 1, 2))
        products = spectra[:, :, :, None] * spectra[:, :, None].conj()
        return torch.fft.irfft(products, patches.shape[2]).amax(-1).mean(1)

    yield [
        "Groups, patches, window, channels",
        "All pairs (s)",
        "Ours (s)",
        "Speed-up",
        "Our scratch (MB)",
    ]
    ratios = []
    for shape in (*MXCORR_SHAPES, *LARGE_SHAPES):
        patches = torch.randn(shape, device=options.device)
        ours, theirs = partial(max_cross_correlation, patches), partial(all_pairs, patches)
        fast, comparison = min(seconds(ours, 1, options.device) for _ in range(5)), ["-", "-"]
        if shape in MXCORR_SHAPES:
            slow = min(seconds(theirs, 1, options.device) for _ in range(5))
            ratios.append(slow / fast)
            comparison = [f"{slow:.3f}", f"{slow / fast:.1f}x"]
        yield [
            str(shape)[1:-1],
            comparison[0],
            f"{fast:.3f}",
            comparison[1],
            f"{_scratch(ours) / 1e6:.0f}",
        ]
    yield ["Geometric mean", "", "", f"{np.exp(np.mean(np.log(ratios))):.1f}x", ""]


def _scratch(work: Callable[[], torch.Tensor]) -> int:
    """The most bytes that `work` holds at once, its result included."""
    with profile(profile_memory=True) as trace:
        work()
    events = [e for e in trace.profiler.kineto_results.events() if e.name() == "[memory]"]  # type: ignore[union-attr]
    return int(np.cumsum([e.nbytes() for e in sorted(events, key=lambda e: e.start_ns())]).max())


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
    """Seconds of a whole default `plants fit`, reading the data included, and of its probes."""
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
        return seconds(lambda: plants(["fit", *flags, "--fine_tune=false", *more])), sum(in_probes)


def fits(options: argparse.Namespace) -> Rows:
    """Default fits on UEA, seed 0"""
    yield [
        "Dataset",
        "TS2Vec (s)",
        "Ours (s)",
        "Speed-up",
        "In probes",
        "TS2Vec accuracy",
        "Our accuracy",
    ]

    def row(name: str, slow: float, fast: float, probes: float, *accuracies: float) -> list[str]:
        return [
            name,
            f"{slow:.0f}",
            f"{fast:.1f}",
            f"{slow / fast:.1f}x",
            f"{probes / fast:.0%}",
            *(f"{a:.3f}" for a in accuracies),
        ]

    results = []
    for name, flags in Plan(options.data, Path()).datasets()["uea"].items():
        with tempfile.TemporaryDirectory() as folder:
            fast, probes = timed_fit(flags, Path(folder), options.device)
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
        results.append([slow, fast, probes, *accuracies])
        yield row(name, *results[-1])
    yield row("Total, or mean", *np.sum(results, axis=0)[:3], *np.mean(results, axis=0)[3:])


def probes(options: argparse.Namespace) -> Rows:
    """Probes during the other default fits"""
    yield ["Dataset", "Fit (s)", "In probes"]
    for task, datasets in Plan(options.data, Path()).datasets().items():
        if task != "uea" and datasets:
            name, flags = next(iter(datasets.items()))
            with tempfile.TemporaryDirectory() as folder:
                total, spent = timed_fit(flags, Path(folder), options.device)
            yield [name, f"{total:.0f}", f"{spent / total:.0%}"]


def imports(options: argparse.Namespace) -> Rows:
    """Import time, best of five"""
    yield ["Statement", "Seconds", "Ratio"]
    statements = (
        "import lightning",
        "import plants_lightning",
        "from plants_lightning import PLanTS",
    )
    runs = [
        [seconds(partial(subprocess.check_call, [sys.executable, "-c", s])) for s in statements]
        for _ in range(5)
    ]
    best = np.min(runs, axis=0)
    for statement, taken in zip(statements, best, strict=True):
        yield [f"`{statement}`", f"{taken:.2f}", f"{taken / best[0]:.2f}"]


PARTS: dict[str, Any] = {
    part.__name__: part
    for part in (imports, recordings, mxcorr, step, sweep, causal, operations, fits, probes)
}


def main(args: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=Path("data"), help="as for benchmarks.accuracy"
    )
    parser.add_argument("--device", choices=("cpu", "cuda"), default="cpu")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--compile", action="store_true", help="also time torch.compile")
    options = parser.parse_args(args)
    print(f"torch {torch.__version__}, {options.device}, {torch.get_num_threads()} threads")
    for name in options.parts:
        header, *rows = PARTS[name](options)
        print(f"\n## {PARTS[name].__doc__}\n\n{markdown(header, rows)}", flush=True)


if __name__ == "__main__":
    main()
