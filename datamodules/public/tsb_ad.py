"""The TSB-AD anomaly benchmark."""

import logging
import re
from pathlib import Path
from typing import Any

import numpy as np

from plants_lightning.data import Schema
from plants_lightning.data.schema import numbered_channels
from plants_lightning.errors import DatasetNotFoundError, InputError

from ..base import Corpus, TimeSeriesDataModule
from .anomaly_protocol import FlaggedSeries, corpus_with_normal_starts, select_names
from .folders import data_root, find_folder
from .reading import anomaly_flags, fixed_layout, open_table

log = logging.getLogger(__name__)

_FILES = "[!.]*_tr_*.csv"
_LABEL = "Label"


class TSBADDataModule(TimeSeriesDataModule):
    """A folder of TSB-AD's series. Each trains on the normal part that its name gives."""

    prepares_series = True

    def __init__(
        self, root: str | Path | None = None, series: list[str] | str | None = None, **kwargs: Any
    ) -> None:
        """
        Args:
            root: The folder TSB-AD-U or TSB-AD-M, or any other of such files.
            series: File names or patterns, such as *_MSL_*. Unset, all.
        """
        super().__init__(**kwargs)
        self.root, self.series = root, series

    @fixed_layout()
    def read(self) -> Corpus:
        """The chosen series. Those with fewer channels than the widest get missing ones."""
        root = data_root(self.root, "tsb-ad")
        folder = find_folder(root, lambda folder: any(folder.glob(_FILES)))
        if folder is None:
            raise DatasetNotFoundError(
                "TSB-AD (files such as 001_NAB_id_1_Facility_tr_1007_1st_2014.csv)",
                root,
                "Get TSB-AD-U or TSB-AD-M through https://github.com/TheDatumOrg/TSB-AD and "
                "unpack it in that folder.",
            )
        paths = {f"{folder.name}/{path.stem}": path for path in sorted(folder.glob(_FILES))}
        names = list(paths) if self.series is None else select_names(paths, self.series)
        series = _equally_wide([_read_series(paths[name]) for name in names])
        schema = Schema(
            "anomaly",
            numbered_channels(series[0].values.shape[1]),
            named=False,
            recording=True,
            preparation="standardise",
            anomaly_protocol="tsb_ad",
        )
        return corpus_with_normal_starts(schema, series, [_normal_steps(paths[n]) for n in names])


def _normal_steps(path: Path) -> int:
    if not (match := re.search(r"_tr_(\d+)(_|$)", path.stem)):
        raise InputError(f"The name of {path} must give the normal part's length, as in _tr_500_.")
    return int(match[1])


def _read_series(path: Path) -> FlaggedSeries:
    table = open_table(path, header_row=1)  # some channels are named by numbers
    flags = anomaly_flags(table, _LABEL)
    if not (channels := [name for name in table.columns if name != table.require(_LABEL)]):
        raise InputError(f"{path} has no column beside {_LABEL}. Get the file again.")
    return FlaggedSeries(path.stem, None, table.matrix(channels), flags)


def _equally_wide(series: list[FlaggedSeries]) -> list[FlaggedSeries]:
    widths = sorted({one.values.shape[1] for one in series})
    if len(widths) > 1:
        log.warning(
            "TSB-AD: the series have from %d to %d channels, so the narrower ones get missing "
            "channels. To train on one source alone, name it in the series argument.",
            widths[0],
            widths[-1],
        )

    def widened(values: np.ndarray) -> np.ndarray:
        return np.pad(values, ((0, 0), (0, widths[-1] - values.shape[1])), constant_values=np.nan)

    return [one._replace(values=widened(one.values)) for one in series]
