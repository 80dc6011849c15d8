"""The Skoltech Anomaly Benchmark: sensors on a water pump."""

from pathlib import Path
from typing import Any

from plants_lightning.data import Schema
from plants_lightning.errors import DatasetNotFoundError

from ..base import Corpus, TimeSeriesDataModule
from .anomaly_protocol import FlaggedSeries, corpus_with_normal_starts, select_names
from .folders import data_root, find_folder
from .reading import anomaly_flags, dates, fixed_layout, open_table

_FOLDERS = ("other", "valve1", "valve2")
_CHANNELS = (
    "Accelerometer1RMS",
    "Accelerometer2RMS",
    "Current",
    "Pressure",
    "Temperature",
    "Thermocouple",
    "Voltage",
    "Volume Flow RateRMS",
)
_NORMAL_STEPS = 400


class SKABDataModule(TimeSeriesDataModule):
    """SKAB's labelled recordings. As on its leaderboard, the first 400 rows of each one train."""

    prepares_series = True

    def __init__(
        self, root: str | Path | None = None, series: list[str] | str | None = None, **kwargs: Any
    ) -> None:
        """
        Args:
            root: Holds other/, valve1/ and valve2/, or the folder data/ with them.
            series: Folders, file names or patterns, such as valve1 or other/1*. Unset, all.
        """
        super().__init__(**kwargs)
        self.root, self.series = root, series

    @fixed_layout()
    def read(self) -> Corpus:
        """The chosen recordings. Each row counts as one step, though some seconds have none."""
        root = data_root(self.root, "skab")
        folder = find_folder(root, lambda folder: bool(_recordings(folder)))
        if folder is None:
            raise DatasetNotFoundError(
                "SKAB (other/, valve1/ and valve2/)",
                root,
                "Get https://github.com/waico/SKAB and put its data/ in that folder.",
            )
        paths = _recordings(folder)
        names = list(paths) if self.series is None else select_names(paths, self.series)
        series = [_read_series(name, paths[name]) for name in names]
        schema = Schema("anomaly", _CHANNELS, recording=True, preparation="standardise")
        return corpus_with_normal_starts(schema, series, [_NORMAL_STEPS] * len(series))


def _recordings(folder: Path) -> dict[str, Path]:
    paths = (path for name in _FOLDERS for path in sorted(folder.glob(f"{name}/[!.]*.csv")))
    return {f"{path.parent.name}/{path.stem}": path for path in paths}


def _read_series(name: str, path: Path) -> FlaggedSeries:
    table = open_table(path)
    flags = anomaly_flags(table, "anomaly")
    return FlaggedSeries(name, dates(table, "datetime"), table.matrix(_CHANNELS), flags)
