"""The speed benchmark's tables of single computations, each beside its usual alternative."""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import nn
from torch.nn import functional
from torch.profiler import profile

from plants_lightning import PLanTS
from plants_lightning.data import Schema, numbered_channels
from plants_lightning.features.pooling import Pooler
from plants_lightning.nn.convolution import padded_convolution
from plants_lightning.nn.encoders import DilatedConvolution
from plants_lightning.objective.similarity import max_cross_correlation
from plants_lightning.training import defaults

from .steps import seconds
from .tables import Rows

MXCORR_SHAPES = ((10, 128, 20, 12), (10, 128, 50, 3), (2, 128, 256, 3), (1, 128, 509, 3))
LARGE_SHAPES = ((1, 16, 270, 1345), (1, 16, 17_984, 6), (1, 2048, 50, 3))


def convolution(options: argparse.Namespace) -> Rows:
    """One causal layer of 64 channels, forwards and backwards"""
    yield ["Batch x length", "Ours (ms)", "nn.Conv1d (ms)", "A product for each tap (ms)"]
    ours = DilatedConvolution(64, 4, causal=True).to(options.device)
    library = nn.Sequential(nn.ZeroPad1d((8, 0)), nn.Conv1d(64, 64, 3, dilation=4))
    products = partial(padded_convolution, weight=ours.weight, bias=ours.bias, lags=ours.lags)

    def milliseconds(layer: Callable[[torch.Tensor], torch.Tensor], x: torch.Tensor) -> str:
        x.requires_grad_()
        runs = (seconds(lambda: layer(x).backward(x.detach()), 5, options.device) for _ in range(9))
        return f"{1000 * min(runs):.1f}"

    for batch, length in ((32, 30), (16, 256), (32, 512)):
        x = torch.randn(batch, length, 64, device=options.device)
        yield [
            f"{batch} x {length}",
            milliseconds(ours, x.transpose(0, 1)),
            milliseconds(library.to(options.device), x.transpose(1, 2).contiguous()),
            milliseconds(products, x.transpose(0, 1).contiguous()),
        ]


def features(options: argparse.Namespace) -> Rows:
    """Features of 1,000 series of 3 channels and 256 steps, best of three"""
    from aeon.transformations.collection.convolution_based import MiniRocket

    yield ["Features", "Seconds", "Speed-up"]
    x = np.random.default_rng(0).normal(size=(1000, 256, 3)).astype(np.float32)
    channels_first = np.ascontiguousarray(x.transpose(0, 2, 1))
    rocket = MiniRocket(n_jobs=torch.get_num_threads(), random_state=0).fit(channels_first)
    schema = Schema("classification", numbered_channels(3))
    model = PLanTS(**defaults.model_defaults(schema, 256)).to(options.device)
    methods = {
        "MiniRocket, on as many threads": partial(rocket.transform, channels_first),
        "Rich pooling": partial(Pooler(model, "rich").fit(x), x),
        "Max pooling": partial(model.encode, x),
    }
    rounds = [[seconds(work, 1, options.device) for work in methods.values()] for _ in range(3)]
    best = np.min(rounds, axis=0)
    for name, taken in zip(methods, best, strict=True):
        yield [name, f"{taken:.2f}", f"{best[0] / taken:.1f}x"]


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
