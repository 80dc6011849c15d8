"""Time and peak memory of whole commands on large made-up data. Linux only."""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from .made_up import write_ptbxl, write_recordings
from .tables import Rows, markdown

_PTBXL_RECORDS = 21_800
_LIMIT = 1000  # megabytes; the libraries alone allocate more than half of it


def measured(folder: Path, *args: object, megabytes: int | None = None) -> list[str]:
    """The seconds and peak resident megabytes of a `plants` command that may allocate so many."""

    def limit() -> None:
        if megabytes:
            resource.setrlimit(resource.RLIMIT_DATA, (megabytes * 10**6,) * 2)

    command = [sys.executable, "-m", "plants_lightning", *map(str, args)]
    environment = os.environ | {"PLANTS_CACHE": str(folder / "cache")}
    started = time.perf_counter()
    process = subprocess.Popen(command, env=environment, stdout=sys.stderr, preexec_fn=limit)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"plants {args[0]} failed.")
    return [f"{time.perf_counter() - started:,.0f}", f"{usage.ru_maxrss * 1024 / 1e6:,.0f}"]


def _fit(folder: Path, *flags: str, megabytes: int | None = None) -> list[str]:
    quiet = ["--trainer.enable_progress_bar=false", f"--trainer.default_root_dir={folder}"]
    return measured(folder, "fit", *flags, *quiet, megabytes=megabytes)


def _fit_ptbxl(folder: Path, records: int, rate: int) -> list[str]:
    write_ptbxl(folder / "data", records, rate)
    data = ["--data=PTBXLDataModule", f"--data.root={folder / 'data'}"]
    return _fit(folder, *data, f"--data.sampling_rate={rate}")


def ptbxl(folder: Path, share: float) -> Rows:
    """PTB-XL's shape at 100 Hz"""
    yield ["Command", "Seconds", "Peak MB"]
    yield ["fit", *_fit_ptbxl(folder, round(share * _PTBXL_RECORDS), 100)]
    yield ["test", *measured(folder, "test", f"--ckpt_path={folder / 'version_0/last.ckpt'}")]


def ptbxl_500(folder: Path, share: float) -> Rows:
    """PTB-XL's shape at 500 Hz"""
    yield ["Command", "Seconds", "Peak MB"]
    yield ["fit", *_fit_ptbxl(folder, round(share * _PTBXL_RECORDS), 500)]


def corpus(folder: Path, share: float) -> Rows:
    """A folder of recordings: a fit of 200 steps with its caching, and an embedding of each"""
    yield ["Data (MB)", "Fit (s)", "Its peak MB", "Predict (s)", "Its peak MB"]
    for files in (round(60 * share), round(600 * share)):
        here = folder / str(files)
        write_recordings(here / "data", files)
        data = ["--data=FileDataModule", f"--data.path={here / 'data'}", "--data.cache=true"]
        fit = _fit(here, *data, "--trainer.max_steps=200")
        predict = measured(here, "predict", f"--ckpt_path={here / 'version_0/last.ckpt'}")
        yield [f"{3.2 * files:,.0f}", *fit, *predict]


def capped(folder: Path, share: float) -> Rows:
    """A folder several times the memory that may be allocated, with a small encoder"""
    yield ["Data (MB)", "Limit (MB)", "Peak MB of fit", "Peak MB of predict"]
    files = round(1250 * share)
    write_recordings(folder / "data", files)
    data = ["--data=FileDataModule", f"--data.path={folder / 'data'}", "--trainer.max_steps=50"]
    small = ["lambda_=1", "depth=2", "hidden_channels=8", "state_channels=8"]
    _, fit = _fit(folder, *data, *(f"--model.{flag}" for flag in small), megabytes=_LIMIT)
    checkpoint = f"--ckpt_path={folder / 'version_0/last.ckpt'}"
    _, predict = measured(folder, "predict", checkpoint, megabytes=_LIMIT)
    yield [f"{3.2 * files:,.0f}", f"{_LIMIT:,}", fit, predict]


def windows(folder: Path, share: float) -> Rows:
    """Answers for each five seconds of a recording at 100 Hz"""
    yield ["Saved as", "Hours", "Seconds", "Peak MB"]
    random = np.random.default_rng(0)
    np.savez(folder / "clips.npz", x=random.normal(size=(40, 500, 3)), y=np.arange(40) % 2)
    _fit(folder, str(folder / "clips.npz"), "--trainer.max_steps=20")
    flags = [f"--ckpt_path={folder / 'version_0/last.ckpt'}", "--window=500"]
    flags += [f"--answers={folder / 'answers.csv'}", f"--segments={folder / 'segments.csv'}"]
    for hours in (2, 24):
        # A child's peak counts what its parent held, so another process makes the files.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(_write_recording, data := folder / f"{hours}", hours, share).result()
        for path in sorted(data.iterdir()):
            yield [path.suffix, str(hours), *measured(folder, "predict", path, *flags)]


def _write_recording(folder: Path, hours: int, share: float) -> None:
    values = np.random.default_rng(0).standard_normal(
        (round(hours * 360_000 * share), 3), np.float32
    )
    times = pd.date_range("2024-01-01", periods=len(values), freq="10ms", name="time")
    frame = pd.DataFrame(values, times, ["x", "y", "z"])
    folder.mkdir()
    np.save(folder / "whole.npy", values)
    frame.to_parquet(folder / "whole.parquet")
    frame.to_csv(folder / "whole.csv")


PARTS: dict[str, Callable[[Path, float], Rows]] = {
    part.__name__: part for part in (ptbxl, ptbxl_500, corpus, capped, windows)
}


def main(args: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--share", type=float, default=1, help="of the usual number of files")
    parser.add_argument("--scratch", type=Path, help="a folder with 10 GB free")
    options = parser.parse_args(args)
    for name in options.parts:
        with tempfile.TemporaryDirectory(dir=options.scratch) as folder:
            header, *rows = PARTS[name](Path(folder), options.share)
        print(f"\n## {PARTS[name].__doc__}\n\n{markdown(header, rows)}", flush=True)


if __name__ == "__main__":
    main()
