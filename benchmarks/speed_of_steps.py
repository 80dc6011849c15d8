"""The speed benchmark's tables of training steps."""

import argparse
from collections import Counter
from dataclasses import replace
from importlib.util import find_spec

from plants_lightning.training import defaults

from .steps import Step
from .tables import Rows

SMALL_STEP = Step("classification", batch=16, length=30, channels=6, period=10, repeats=300)
_PRODUCTS = ("mm", "addmm", "bmm", "mkldnn_convolution", "convolution_backward")


def step(options: argparse.Namespace) -> Rows:
    """Training step, 128 x 512 x 3"""
    yield [
        "Model",
        "Seconds",
        "Speed-up",
        "In the kernel",
        "Peak MB",
        "With kept memory (s)",
        "Its speed-up",
    ]
    base = Step(device=options.device)
    native = defaults.precision_for(options.device) == "bf16-mixed"
    variants = {
        "TS2Vec": replace(base, model="ts2vec"),
        "PLanTS(in_channels=3)": base,
        f"The same, bf16{'' if native else ' (emulated)'}": replace(base, bf16=True),
        "Classification defaults": replace(base, model="classification"),
        "Classification defaults, bf16": replace(base, model="classification", bf16=True),
    }
    peer: list[float] = []
    for name, variant in variants.items():
        plain, kept = variant.measure(), replace(variant, keep_memory=True).measure()
        peer = peer or [plain["seconds"], kept["seconds"]]
        yield [
            name,
            f"{plain['seconds']:.2f}",
            f"{peer[0] / plain['seconds']:.1f}x",
            f"{plain['kernel_share']:.0%}",
            f"{plain['megabytes']:.0f}",
            f"{kept['seconds']:.2f}",
            f"{peer[1] / kept['seconds']:.1f}x",
        ]


def compiled(options: argparse.Namespace) -> Rows:
    """A training step of 128 x 512 x 3 and its encoding, with and without torch.compile"""
    yield ["Model", "Step (ms)", "Speed-up", "Encoding (ms)", "Speed-up"]
    base = Step(device=options.device, repeats=3 if options.device == "cpu" else 20)
    variants = {"TS2Vec": replace(base, model="ts2vec")} if find_spec("ts2vec") else {}
    variants |= {"PLanTS": base, "PLanTS, bf16": replace(base, bf16=True)}
    variants["PLanTS, compiled"] = replace(base, compiled=True)
    first: list[float] = []
    for name, variant in variants.items():
        times = [variant.seconds(), variant.encoding_seconds()]
        first = first or times
        cells = [
            (f"{1000 * ours:.1f}", f"{of / ours:.1f}x")
            for ours, of in zip(times, first, strict=True)
        ]
        yield [name, *cells[0], *cells[1]]


def small_steps(options: argparse.Namespace) -> Rows:
    """Steps of 16 series of 6 channels, classification defaults"""
    yield ["Length", "TS2Vec (ms)", "float32 (ms)", "bf16 (ms)", "aten calls"]
    for length in (30, 100, 300):
        ours = replace(SMALL_STEP, length=length, repeats=6000 // length, device=options.device)
        variants = (replace(ours, model="ts2vec"), ours, replace(ours, bf16=True))
        times = [f"{1000 * variant.seconds():.0f}" for variant in variants]
        calls = sum(event.name.startswith("aten::") for event in ours.profiled().events())
        yield [str(length), *times, f"{calls:,}"]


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
    """Where a step's time on the host goes"""
    yield ["Operation", "128 x 512 x 3", "16 x 30 x 6"]
    shares = []
    for each in (Step(), SMALL_STEP):
        times: Counter[str] = Counter()
        for event in replace(each, device=options.device).profiled().key_averages():
            name = event.key.removeprefix("aten::")
            if name in _PRODUCTS:
                name = "convolutions and products"
            elif name == event.key:
                name = "Python, Lightning and autograd"
            times[name] += event.self_cpu_time_total
        shares.append(Counter({name: spent / times.total() for name, spent in times.items()}))
    for name, _ in (shares[0] + shares[1]).most_common(8):
        yield [name, *(f"{share[name]:.0%}" for share in shares)]
