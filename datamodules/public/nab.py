"""The Numenta Anomaly Benchmark."""

import json
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from plants_lightning.errors import DatasetNotFoundError, InputError

from ..base import Corpus, TimeSeriesDataModule
from ..readers.table.text import read_text
from . import releases
from .anomaly_protocol import FlaggedSeries, halved_corpus, select_names
from .download import HOW_TO_DOWNLOAD, download_folder
from .folders import data_root, find_folder
from .reading import dates, fixed_layout, open_table

log = logging.getLogger(__name__)

_WINDOWS = Path("labels") / "combined_windows.json"
_DELAY = 7


class NABDataModule(TimeSeriesDataModule):
    """NAB's series, flagged inside its anomaly windows. The first half of each one trains."""

    prepares_series = True
    url = releases.NAB.url

    def __init__(
        self,
        root: str | Path | None = None,
        series: list[str] | str | None = None,
        cold_start: bool = False,
        difference: bool = False,
        download: bool = False,
        **kwargs: Any,
    ) -> None:
        """
        Args:
            root: Holds data/ and labels/. Unset, the cache folder.
            series: Folders, file names or patterns, such as realTweets or ec2_*. Unset, all but
                the artificial series.
            cold_start: Score without training data, for a model trained on another dataset.
            difference: Difference each series until its first half is stationary.
            download: Download the dataset if it is not there.
        """
        super().__init__(**kwargs)
        self.root, self.series, self.download = root, series, download
        self.cold_start, self.difference = cold_start, difference

    def prepare_data(self) -> None:
        """Download the dataset, if that was asked for and it is absent."""
        root = data_root(self.root, "nab")
        if self.download:
            download_folder(self.url, root / "NAB", _holds_nab, releases.NAB)

    @fixed_layout()
    def read(self) -> Corpus:
        """The chosen series, with their rows in file order; see `halved_corpus`."""
        root = data_root(self.root, "nab")
        folder = find_folder(root, _holds_nab)
        if folder is None:
            remedy = f"Get {self.url} and unpack it in that folder, {HOW_TO_DOWNLOAD}."
            raise DatasetNotFoundError(f"NAB (data/ and {_WINDOWS})", root, remedy)
        windows = _read_windows(folder / _WINDOWS)
        paths = {
            f"{path.parent.name}/{path.stem}": path
            for path in sorted(folder.glob("data/[!.]*/[!.]*.csv"))
        }
        if self.series is None:
            names = [name for name in paths if not name.startswith("artificial")] or list(paths)
            if absent := sorted(n for n in windows if n.startswith("real") and n not in paths):
                log.warning("NAB: %d labelled series have no file: %s.", len(absent), absent)
        else:
            names = select_names(paths, self.series)
        if unlabelled := [name for name in names if name not in windows]:
            raise InputError(
                f"{folder / _WINDOWS} has no entry for {unlabelled[0]}.csv. Add one ([] for no "
                "anomalies), or leave it out with the series argument."
            )
        series = [_read_series(name, paths[name], windows[name]) for name in names]
        _report_timestamps(series)
        return halved_corpus(series, _DELAY, self.difference, self.cold_start)


def _holds_nab(folder: Path) -> bool:
    return (folder / _WINDOWS).is_file() and any(folder.glob("data/[!.]*/[!.]*.csv"))


def _read_windows(path: Path) -> dict[str, np.ndarray]:
    """For each series, the first and last time of each anomaly window."""
    text = read_text(path)
    try:
        return {
            file.removesuffix(".csv"): np.array(bounds, "datetime64[us]").reshape(len(bounds), 2)
            for file, bounds in json.loads(text).items()
        }
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} must map each file to [start, end] pairs of ISO times ({error}). Get it again."
        ) from None


def _read_series(name: str, path: Path, windows: np.ndarray) -> FlaggedSeries:
    table = open_table(path)
    times = dates(table, "timestamp")
    inside = (windows[:, :1] <= times) & (times <= windows[:, 1:])
    for (first, last), rows in zip(windows, inside, strict=True):
        if not rows.any():
            raise InputError(
                f"{path} has no row in its anomaly window from {first} to {last}. It is cut "
                "short or its dates have changed: get it again."
            )
    return FlaggedSeries(name, times, table.numbers("value"), inside.sum(axis=0) > 0)


def _report_timestamps(series: Sequence[FlaggedSeries]) -> None:
    all_times = [one.times for one in series if one.times is not None]
    gaps = [np.diff(times) / np.timedelta64(1, "s") for times in all_times]
    repeating = sum(len(np.unique(times)) < len(times) for times in all_times)
    uneven = sum(len(np.unique(seconds)) > 1 for seconds in gaps)
    backwards = sum(bool((seconds < 0).any()) for seconds in gaps)
    if repeating or uneven or backwards:
        log.warning(
            "NAB: of %d series, %d repeat timestamps, %d are unevenly spaced and %d step back in "
            "time. Each row counts as one step, in file order.",
            len(series),
            repeating,
            uneven,
            backwards,
        )
