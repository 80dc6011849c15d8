"""Yahoo's S5 anomaly benchmark."""

import logging
import re
from pathlib import Path
from typing import Any

import numpy as np

from plants_lightning.errors import DatasetNotFoundError

from ..base import Corpus, TimeSeriesDataModule
from .anomaly_protocol import FlaggedSeries, halved_corpus, select_names
from .folders import data_root, find_folder
from .reading import anomaly_flags, fixed_layout, integers, open_table

log = logging.getLogger(__name__)

_DELAY = 3


class YahooDataModule(TimeSeriesDataModule):
    """The hourly series of Yahoo S5. The first half of each one trains."""

    prepares_series = True

    def __init__(
        self,
        root: str | Path | None = None,
        series: list[str] | str | None = None,
        cold_start: bool = False,
        difference: bool = True,
        **kwargs: Any,
    ) -> None:
        """
        Args:
            root: Holds A1Benchmark/ to A4Benchmark/. Unset, the cache folder.
            series: Folders, file names or patterns, such as A1Benchmark or real_1*. Unset, all.
            cold_start: Score without training data, for a model trained on another dataset.
            difference: Difference each series until its first half is stationary.
        """
        super().__init__(**kwargs)
        self.root, self.series = root, series
        self.cold_start, self.difference = cold_start, difference

    @fixed_layout()
    def read(self) -> Corpus:
        """The chosen series, each in time order; see `halved_corpus`."""
        root = data_root(self.root, "yahoo")
        folder = find_folder(root, lambda folder: bool(_series_files(folder)))
        if folder is None:
            raise DatasetNotFoundError(
                "Yahoo S5 (A1Benchmark/ to A4Benchmark/)",
                root,
                "Its licence rules out an automatic download. Request dataset S5 from Yahoo "
                "Webscope, https://webscope.sandbox.yahoo.com, and unpack it in that folder.",
            )
        paths = _series_files(folder)
        names = list(paths) if self.series is None else select_names(paths, self.series)
        series = [_read_series(name, paths[name]) for name in names]
        steps = {one.name: np.diff(one.times) for one in series if one.times is not None}
        if uneven := [name for name, each in steps.items() if len(np.unique(each)) > 1]:
            log.warning("Yahoo: gaps in time in %s. Each row counts as one step.", uneven)
        return halved_corpus(series, _DELAY, self.difference, self.cold_start)


def _series_files(folder: Path) -> dict[str, Path]:
    """The files by name, real_2 before real_10. The _all files are summaries."""
    paths = [p for p in folder.glob("A[1-4]Benchmark/[!.]*.csv") if not p.stem.endswith("_all")]
    named = {f"{path.parent.name}/{path.stem}": path for path in paths}
    order = sorted(named, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(9), name))
    return {name: named[name] for name in order}


def _read_series(name: str, path: Path) -> FlaggedSeries:
    table = open_table(path)
    times = integers(table, "timestamp", "timestamps")
    flags = anomaly_flags(table, "is_anomaly", "anomaly")
    order = np.argsort(times, kind="stable")
    if (np.diff(times) < 0).any():
        log.warning("The rows of %s are out of time order and were sorted.", path)
    return FlaggedSeries(name, times[order], table.numbers("value")[order], flags[order])
