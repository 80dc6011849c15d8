"""Users' own files."""

import inspect
from pathlib import Path
from typing import Any

from plants_lightning.data import Task

from ..readers.dialect import MAX_CHANNELS, Dialect
from ..readers.request import (
    MAX_MEGABYTES,
    Caching,
    Duplicates,
    Gaps,
    Layout,
    OtherStep,
    Request,
    Timeline,
)
from ..readers.source import Source
from .forecast_roles import ForecastRoles
from .given_columns import as_names, given_columns
from .holdout import Holdout, NormalSteps
from .supplied import PartName, SuppliedDataModule


class FileDataModule(SuppliedDataModule):
    """A table, a recording or a file of arrays, or a folder of them; see docs/file-formats.md.

    Example:
        >>> import pandas as pd
        >>> from plants_lightning.datamodules import FileDataModule
        >>> times = pd.date_range("2024-01-01", periods=200, freq="h")
        >>> pd.DataFrame({"time": times, "load": times.hour}).to_csv("load.csv", index=False)
        >>> schema = FileDataModule("load.csv", horizons=24).schema
        >>> schema.task, schema.channels, str(schema.time_step)
        ('forecasting', ('load',), '1 hour')
    """

    def __init__(
        self,
        path: str | Path,
        test_path: str | Path | None = None,
        *,
        unlabelled_path: str | Path | None = None,
        task: Task | str | None = None,
        horizons: list[int] | int | None = None,
        targets: list[str] | str | None = None,
        known_columns: list[str] | str | None = None,
        time_column: str | None = None,
        id_column: list[str] | str | None = None,
        label_column: str | None = None,
        label_columns: list[str] | None = None,
        target_column: list[str] | str | None = None,
        state_column: str | None = None,
        anomaly_column: str | None = None,
        anomaly_values: list[str | float] | str | None = None,
        labels_from: str | Path | None = None,
        group_column: str | None = None,
        normal_steps: NormalSteps | None = None,
        channels: list[str] | None = None,
        ignore_columns: list[str] | None = None,
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        header_row: int | None = None,
        skip_rows: int | None = None,
        key: str | None = None,
        sample_rate: float | None = None,
        missing_values: list[str | float] | str | None = None,
        dayfirst: bool | None = None,
        date_format: str | None = None,
        timezone: str | None = None,
        duplicates: Duplicates = "error",
        gaps: Gaps | None = None,
        other_step: OtherStep | None = None,
        resample: str | None = None,
        other_device: bool | None = None,
        layout: Layout | None = None,
        val_fraction: float | None = None,
        test_fraction: float | None = None,
        max_megabytes: float | None = None,
        max_channels: int = MAX_CHANNELS,
        cache: bool | None = None,
        cache_dir: str | Path | None = None,
        **kwargs: Any,
    ) -> None:
        """Whatever is left unset is detected and reported.

        Args:
            path: The file or folder.
            test_path: Test data with the same channels. Unset, a part of path is held out.
            unlabelled_path: A file or folder of more series with the same channels, for
                pretraining alone. Any labels in it are ignored.
            task: A built-in or registered task. Unset, it follows from the labels and horizons.
            horizons: Steps ahead to forecast.
            targets: The channels to forecast; the others are covariates. Unset, all but the
                known columns.
            known_columns: The channels whose future is known. Give it in rows at the end of
                each series that have no target.
            time_column: The column of dates or numbers that orders the rows.
            id_column: The column that says which series a row belongs to, or a list of
                columns that do so together, as in the id store/item.
            label_column: The column of labels: a class or a set like a;b for each series, or a
                state for each step.
            label_columns: Columns of 0 and 1, one for each label that a series can have. A series
                whose cells are all empty is unlabelled, unless the file never writes a 0.
            target_column: For regression, the column with a number for each series or for each
                step, or a list of such columns.
            state_column: The column with a state for each step. For a WFDB record, the suffix of
                its annotation file, such as atr; for an EDF file, the word annotations.
            anomaly_column: The column with 1 at anomalous steps and 0 at normal ones, or
                annotations as for state_column.
            anomaly_values: The labels or annotations that count as anomalous, such as Attack.
            labels_from: A table with a row for each file or series, which then has the label
                and group columns; or the word folders, for the names of the subfolders. With the
                columns start and end, a row labels a stretch of a recording.
            group_column: The column of patients or subjects. Each stays on one side of a split.
            normal_steps: For anomalies, how many of the first steps of each series are normal,
                or all.
            channels: The columns to use as channels. Unset, every other column of numbers.
            ignore_columns: Columns to leave out.
            encoding: The encoding of a text file, such as cp1252.
            delimiter: The character between fields, or tab or space.
            decimal: The decimal mark, a point or a comma. Unset, the point in 1.234 is one, unless
                other cells have decimal commas.
            header_row: The row of column names, counted from 1; 0 if there is none.
            skip_rows: How many lines at the top of the file to pass over.
            key: The sheet of a workbook, the array or group of a .mat, HDF5 or .npz file, or the
                member of a zip archive.
            sample_rate: Rows a second, for data without times or with too coarse a clock.
            missing_values: More spellings of a missing value, such as -999.
            dayfirst: Whether 01/02/2024 is the first of February.
            date_format: The spelling of the times, in the codes of strptime.
            timezone: The zone of local times, such as Europe/Paris. Answers come in it.
            duplicates: What to do with rows of one series that have the same time. Their mean
                has the label of the first.
            gaps: What a step without a row is: missing (fill), zero, the last value (hold), or no
                step at all (keep). Unset, it is missing, unless its time of the week is closed.
            other_step: For series whose time step is not that of the training data or of the
                other series: resample them by the mean, sum or first of the rows in each step,
                or keep the rows as they are. Unset, they are refused. A new step has the state of
                its first row, and under mean and sum is anomalous if any of its rows is.
            resample: The step to work at, such as 1h or MS. Rows are merged as other_step says:
                unset, by their mean, or by their sum if gaps are zero.
            other_device: For predict: accept data that lacks some of the model's channels, or has
                a lower rate. If the training data is at hand, the head is fitted anew for that.
            layout: Where the shape leaves doubt: channels_last for a row for each step,
                channels_first for a row for each channel, wide for a row for each series,
                univariate for that without a label or an id, or periods for a row for each day
                or year.
            val_fraction: The share held out for validation. Unset, it follows the task.
            test_fraction: The share held out for testing. Unset, it follows the task.
            max_megabytes: The largest file or folder to read. Unset, 2,000 for a file, and any size
                for a folder that can be cached.
            max_channels: The most channels to read.
            cache: Whether a folder is read once into a memory-mapped cache, and not into memory.
                Unset, one of 100 MB or more is.
            cache_dir: Where that cache goes. Unset, the cache folder.
        """
        given = dict(locals())
        columns = given_columns(
            time=time_column,
            id=id_column,
            label=label_column,
            indicators=label_columns,
            targets=target_column,
            state=state_column,
            anomaly=anomaly_column,
            channels=channels,
            ignore=ignore_columns,
            group=group_column,
            horizons=horizons,
        )
        dialect = Dialect(
            encoding=encoding,
            delimiter=delimiter,
            decimal=decimal,
            header_row=header_row,
            missing_values=as_names(missing_values),
            dayfirst=dayfirst,
            date_format=date_format,
            max_channels=max_channels,
            skip_rows=skip_rows,
            key=key,
        )
        timeline = Timeline(duplicates, gaps, timezone, other_step, resample)
        request = Request(
            dialect,
            columns,
            timeline,
            layout,
            MAX_MEGABYTES if max_megabytes is None else max_megabytes,
            task or columns.task,
            sample_rate=sample_rate,
            anomaly_values=as_names(anomaly_values),
            labels_from=None if labels_from is None else str(labels_from),
            caching=Caching(cache, cache_dir, limits_folders=max_megabytes is not None),
        )
        holdout = Holdout(val_fraction, test_fraction, normal_steps)
        forecast_roles = ForecastRoles(as_names(targets), as_names(known_columns))
        super().__init__(request, horizons, holdout, forecast_roles, **kwargs)
        self.path, self.test_path, self.unlabelled_path = path, test_path, unlabelled_path
        self._other_device = bool(other_device)
        self.arguments = {name: given[name] for name in FILE_ARGUMENTS}

    def read_part(self, name: PartName, request: Request) -> Source | None:
        """The file or folder of a part; none holds validation data."""
        from ..readers.reading import read_source  # it loads pandas

        paths = {"train": self.path, "test": self.test_path, "unlabelled": self.unlabelled_path}
        path = paths.get(name)
        return None if path is None else read_source(path, request, self.notes)


FILE_ARGUMENTS = tuple(inspect.signature(FileDataModule).parameters)[:-1]
"""The names of its own arguments, without the `kwargs` that every datamodule takes."""
