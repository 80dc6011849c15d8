"""The speed benchmark's tables of what users wait for: large panels, and single answers."""

import argparse
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial, partialmethod
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import plants_lightning as plants
from plants_lightning.features.filter_bank import FilterBank
from plants_lightning.nn.backbone import Backbone

from .large_data import measured
from .made_up import daily_sales
from .small_jobs import TASKS, job
from .steps import seconds
from .tables import Rows

_HORIZON, _SEASON, _STEPS = 7, 7, 60
_REPEATS = 30
_ENCODERS = ((Backbone, "encode"), (Backbone, "encode_layers"), (FilterBank, "encode"))


def panels(options: argparse.Namespace) -> Rows:
    """`plants fit` and `plants predict` on daily series of 60 steps, start-up included"""
    yield ["Method", "Series", "Seconds", "Ratio", "Peak MB", "MASE"]
    peer = 0.0
    for method, run, count in (
        ("AutoETS", partial(_auto_ets, _SEASON), 5000),
        ("AutoETS without a season", partial(_auto_ets, 1), 5000),
        ("Ours", _ours, 5000),
        ("Ours", _ours, 50_000),
    ):
        sales = daily_sales(count, _STEPS + _HORIZON)
        is_past = sales.groupby("id").cumcount() < _STEPS
        past, future = sales[is_past], sales[~is_past]
        with tempfile.TemporaryDirectory() as folder:
            past.to_csv(path := Path(folder) / "sales.csv", index=False)
            started = time.perf_counter()
            forecast, peak = run(path)
            taken = time.perf_counter() - started
        peer = peer or taken
        scale = past.groupby("id")["y"].diff(_SEASON).abs().groupby(past["id"]).mean()
        mase = ((future["y"] - forecast).abs().groupby(future["id"]).mean() / scale).mean()
        yield [method, f"{count:,}", f"{taken:.0f}", f"{taken / peer:.2f}", peak, f"{mase:.3f}"]


def _auto_ets(season: int, path: Path) -> tuple[np.ndarray, str]:
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS

    model = StatsForecast([AutoETS(season_length=season)], freq="D")
    past = pd.read_csv(path, parse_dates=["date"])
    found = model.forecast(df=past, h=_HORIZON, level=[80], id_col="id", time_col="date")
    return found["AutoETS"].to_numpy(), ""


def _ours(path: Path) -> tuple[np.ndarray, str]:
    folder, answers = path.parent, path.with_name("answers.csv")
    flags = [f"--data.horizons={_HORIZON}", f"--trainer.default_root_dir={folder}"]
    _, of_fit = measured(folder, "fit", path, *flags)
    checkpoint = f"--ckpt_path={folder / 'version_0/last.ckpt'}"
    _, of_predict = measured(folder, "predict", path, checkpoint, f"--answers={answers}")
    peak = max(of_fit, of_predict, key=lambda megabytes: int(megabytes.replace(",", "")))
    return pd.read_csv(answers)["y"].to_numpy(), peak


def latency(options: argparse.Namespace) -> Rows:
    """`Predictor.predict` on one array of 256 steps and 2 channels, in median milliseconds"""
    yield ["Task", "`encode`", "`predict`", "Ratio", "Over its own encoding"]
    for task, (make, *_) in TASKS.items():
        train, _, settings = job(task)
        is_long = "time" in train
        if not is_long:
            train = make(24, 0, 256)[train.columns]
        predictor = plants.fit(train, max_steps=20, accelerator="cpu", **settings)
        x = (make(256, 1) if is_long else make(1, 1, 256))[["a", "b"]].to_numpy()[None]
        encode, predict = partial(predictor.model.encode, x), partial(predictor.predict, x)
        rounds = [[seconds(encode), *_with_encoding(predict)] for _ in range(_REPEATS)]
        once, whole, encoding = np.median(rounds, axis=0)
        ratios = f"{whole / once:.1f}", f"{whole / encoding:.1f}" if encoding else ""
        yield [task, f"{1000 * once:.1f}", f"{1000 * whole:.1f}", *ratios]


def _with_encoding(work: Callable[[], object]) -> tuple[float, float]:
    """Its seconds, and those of them that go to encoding. A head may embed several views."""
    spent = []

    def timed(encoder: Any, original: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        started, found = time.perf_counter(), original(encoder, *args, **kwargs)
        spent.append(time.perf_counter() - started)
        return found

    with ExitStack() as stack:
        for owner, name in _ENCODERS:
            stack.enter_context(
                patch.object(owner, name, partialmethod(timed, getattr(owner, name)))
            )
        return seconds(work), sum(spent)
