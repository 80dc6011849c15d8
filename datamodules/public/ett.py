"""The Electricity Transformer Temperature forecasting benchmark."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from plants_lightning.data import Schema, Split
from plants_lightning.data.time_step import TimeStep
from plants_lightning.errors import DatasetNotFoundError, InputError, check_choice, check_range

from ..base import Corpus, TimeSeriesDataModule
from . import releases
from .download import HOW_TO_DOWNLOAD, download_file
from .folders import data_root, find_folder
from .reading import dates, fixed_layout, open_table

log = logging.getLogger(__name__)

CHANNELS = ("HUFL", "HULL", "MUFL", "MULL", "LUFL", "LULL", "OT")
_STEP_MINUTES = {"ETTh1": 60, "ETTh2": 60, "ETTm1": 15, "ETTm2": 15}
_HORIZONS = {60: (24, 48, 168, 336, 720), 15: (24, 48, 96, 288, 672)}
_SPLIT_MONTHS = (12, 4, 4)
_MONTH_MINUTES = 30 * 24 * 60


class ETTDataModule(TimeSeriesDataModule):
    """One ETT recording, split along time into 12, 4 and 4 months of 30 days."""

    url = releases.ETT_URL

    def __init__(
        self,
        name: Literal["ETTh1", "ETTh2", "ETTm1", "ETTm2"] = "ETTh1",
        root: str | Path | None = None,
        univariate: bool = False,
        horizons: Sequence[int] | None = None,
        split_steps: Sequence[int] | None = None,
        download: bool = False,
        **kwargs: Any,
    ) -> None:
        """
        Args:
            name: The recording: hourly (h) or every quarter hour (m), of station 1 or 2.
            root: Holds <name>.csv. Unset, the cache folder.
            univariate: Use the oil temperature alone.
            horizons: Steps ahead to forecast. Unset, the benchmark's five.
            split_steps: Steps in the train, val and test splits. Unset, 12, 4 and 4 months.
            download: Download the file if it is not there.
        """
        super().__init__(**kwargs)
        check_choice("name", name, _STEP_MINUTES)
        minutes = _STEP_MINUTES[name]
        if split_steps is None:
            split_steps = [months * _MONTH_MINUTES // minutes for months in _SPLIT_MONTHS]
        if len(split_steps) != 3 or min(split_steps) < 1:
            raise InputError(
                f"split_steps must be three positive sizes, [train, val, test]; got {split_steps}."
            )
        self.horizons = _HORIZONS[minutes] if horizons is None else tuple(dict.fromkeys(horizons))
        check_range("The number of horizons", len(self.horizons), 1)
        for horizon in self.horizons:
            check_range("horizons, which must fit in split_steps,", horizon, 1, min(split_steps))
        self.name: str = name
        self.root, self.univariate = root, univariate
        self.split_steps, self.download = tuple(split_steps), download

    def prepare_data(self) -> None:
        """Download the file, if that was asked for and it is absent."""
        if self.download and self._find() is None:
            url = self.url.format(file=self._file)
            download_file(url, self._root / self._file, releases.ETT.get(self.name))

    @fixed_layout()
    def read(self) -> Corpus:
        """Each split has the earlier ones as its history. Absent steps become NaN."""
        path = self._find()
        if path is None:
            url = self.url.format(file=self._file)
            remedy = f"Get {url} and put it in that folder, {HOW_TO_DOWNLOAD}."
            raise DatasetNotFoundError(self._file, self._root, remedy)
        channels = CHANNELS[-1:] if self.univariate else CHANNELS
        table = open_table(path)
        values = table.matrix(channels).astype(np.float32)
        step = np.timedelta64(_STEP_MINUTES[self.name], "m")
        times, values = _on_grid(path, dates(table, "date"), values, step)
        train_end, val_end, test_end = np.cumsum(self.split_steps).tolist()
        if len(values) < test_end:
            raise InputError(
                f"{path} has {len(values)} steps and the splits need {test_end}. If it was cut "
                "short, delete it and get it again; otherwise set split_steps."
            )

        def until(end: int, starts: list[int] | None = None) -> Split:
            return Split([values[:end]], ids=[self.name], times=[times[:end]], starts=starts)

        time_step = TimeStep(60 * _STEP_MINUTES[self.name])
        return Corpus(
            Schema(
                "forecasting", channels, recording=True, horizons=self.horizons, time_step=time_step
            ),
            train=until(train_end),
            val=until(val_end, [train_end]),
            test=until(test_end, [val_end]),
            predict=until(len(values)),
        )

    @property
    def _root(self) -> Path:
        return data_root(self.root, "ett")

    @property
    def _file(self) -> str:
        return f"{self.name}.csv"

    def _find(self) -> Path | None:
        folder = find_folder(self._root, lambda folder: (folder / self._file).is_file())
        return folder / self._file if folder else None


def _on_grid(
    path: Path, times: np.ndarray, values: np.ndarray, step: np.timedelta64
) -> tuple[np.ndarray, np.ndarray]:
    """Put the rows in time order, with a row of NaN for each step that the file skips."""
    if (np.diff(times) < np.timedelta64(0)).any():
        log.warning("The rows of %s are out of time order and were sorted.", path)
        order = np.argsort(times, kind="stable")
        times, values = times[order], values[order]
    gaps = np.diff(times)
    for cause, faulty in (
        ("is repeated", gaps == np.timedelta64(0)),
        (f"is not a multiple of {step} after the one before", gaps % step != np.timedelta64(0)),
    ):
        if faulty.any():
            time = np.datetime_as_string(times[1:][faulty][0], "s")
            raise InputError(f"In {path}, the time {time} {cause}. Correct or remove that row.")
    positions = (times - times[0]) // step
    length = int(positions[-1]) + 1
    if length > 2 * len(times):
        raise InputError(
            f"{path} should have a row every {step}, but most are absent: the longest gap "
            f"follows {np.datetime_as_string(times[gaps.argmax()], 's')}. Check its dates and name."
        )
    if length > len(times):
        first = np.datetime_as_string(times[:-1][gaps > step][0], "s")
        message = "%s skips %d steps, first after %s. They are kept as missing values."
        log.warning(message, path, length - len(times), first)
    filled = np.full((length, values.shape[1]), np.nan, dtype=values.dtype)
    filled[positions] = values
    return times[0] + step * np.arange(length), filled
