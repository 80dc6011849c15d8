"""Time and peak memory of reading a table of ETTm1's size, and ten times that.

    python -m benchmarks.file_scaling

Each read runs in a fresh process. Memory is the growth of its peak resident size over the
read, so imports do not count. It needs Linux or macOS.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

ETTM1_ROWS = 69_680
CHANNELS = 7


def write_table(path: Path, rows: int) -> None:
    """Save a table shaped like ETT's, as CSV if `path` is named so and else as Parquet."""
    import numpy as np
    import pandas as pd

    values = np.random.default_rng(0).normal(5, 3, (rows, CHANNELS))
    times = pd.date_range("2016-07-01", periods=rows, freq="15min", name="date")
    frame = pd.DataFrame(values, times, [f"load_{index}" for index in range(CHANNELS)])
    if path.suffix == ".csv":
        frame.to_csv(path)
    else:
        frame.to_parquet(path)


def measure(path: Path, warm_up: Path, rows: int) -> tuple[float, float]:
    """Seconds and megabytes to read `path`. `FileDataModule` adds only the splits to this."""
    from plants_lightning.datamodules.readers.notes import Notes
    from plants_lightning.datamodules.readers.reading import read_source
    from plants_lightning.datamodules.readers.request import Request

    read_source(warm_up, Request(), Notes())
    before, start = _peak_megabytes(), time.perf_counter()
    source = read_source(path, Request(), Notes())
    seconds = time.perf_counter() - start
    assert source.series[0].shape == (rows, CHANNELS)
    return seconds, _peak_megabytes() - before


def _peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return peak * bytes_per_unit / 1e6


def _in_fresh_process(function: Any, *arguments: Any) -> Any:
    # A child inherits its parent's peak, so the parent never holds a table itself.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    """Print a Markdown table of the measurements."""
    parser = argparse.ArgumentParser(description="Time and peak memory of reading tables.")
    parser.add_argument("--rows", type=int, default=ETTM1_ROWS, help="rows of the smaller table")
    parser.add_argument("--repeats", type=int, default=3, help="reads of each; the best counts")
    options = parser.parse_args()
    print("| Format | Rows | File (MB) | Time (s) | Peak memory (MB) |\n|---|---|---|---|---|")
    for suffix in ("csv", "parquet"):
        with tempfile.TemporaryDirectory() as folder:
            warm_up, path = Path(folder, f"small.{suffix}"), Path(folder, f"table.{suffix}")
            _in_fresh_process(write_table, warm_up, 100)
            results = []
            for rows in (options.rows, 10 * options.rows):
                _in_fresh_process(write_table, path, rows)
                runs = [
                    _in_fresh_process(measure, path, warm_up, rows) for _ in range(options.repeats)
                ]
                seconds, memory = map(min, zip(*runs, strict=True))
                size = path.stat().st_size / 1e6
                results.append((size, seconds, memory))
                print(f"| {suffix} | {rows:,} | {size:.1f} | {seconds:.2f} | {memory:.0f} |")
            ratios = (f"{b / a:.1f}x" if a else "-" for a, b in zip(*results, strict=True))
            print(f"| {suffix}, ratio | 10x | {' | '.join(ratios)} |")


if __name__ == "__main__":
    main()
