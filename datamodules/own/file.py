"""Users' own files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from plants_lightning.data import Task
from plants_lightning.errors import InputError

from ..readers.dialect import MAX_CHANNELS, Dialect
from ..readers.request import MAX_MEGABYTES, Layout, Request
from ..readers.roles import Columns
from ..readers.source import Source
from ..readers.timeline import Duplicates, Gaps, OtherStep, Timeline
from .forecast_roles import ForecastRoles
from .holdout import Holdout, NormalSteps
from .supplied import PartName, SuppliedDataModule


class FileDataModule(SuppliedDataModule):
    """A CSV, TSV, Parquet, NumPy, .ts, .arff or WFDB file, or a folder of them.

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
        id_column: str | None = None,
        label_column: str | None = None,
        label_columns: list[str] | None = None,
        target_column: list[str] | str | None = None,
        state_column: str | None = None,
        anomaly_column: str | None = None,
        normal_steps: NormalSteps | None = None,
        channels: list[str] | None = None,
        ignore_columns: list[str] | None = None,
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        header_row: int | None = None,
        missing_values: list[str | float] | None = None,
        dayfirst: bool | None = None,
        date_format: str | None = None,
        timezone: str | None = None,
        duplicates: Duplicates = "error",
        gaps: Gaps = "fill",
        other_step: OtherStep | None = None,
        layout: Layout | None = None,
        val_fraction: float | None = None,
        test_fraction: float | None = None,
        max_megabytes: float = MAX_MEGABYTES,
        max_channels: int = MAX_CHANNELS,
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
            id_column: The column that says which series a row belongs to.
            label_column: The column of labels: a class or a set like a;b for each series, or a
                state for each step.
            label_columns: Columns of 0 and 1, one for each label that a series can have.
            target_column: For regression, the column with a number for each series, or a list
                of such columns.
            state_column: The column with a state for each step.
            anomaly_column: The column with 1 at anomalous steps and 0 at normal ones.
            normal_steps: For anomalies, how many of the first steps of each series are normal,
                or all.
            channels: The columns to use as channels. Unset, every other column of numbers.
            ignore_columns: Columns to leave out.
            encoding: The encoding of a text file, such as cp1252.
            delimiter: The character between fields, or tab or space.
            decimal: The decimal mark, a point or a comma.
            header_row: The row of column names, counted from 1; 0 if there is none.
            missing_values: More spellings of a missing value, such as -999.
            dayfirst: Whether 01/02/2024 is the first of February.
            date_format: The spelling of the times, in the codes of strptime.
            timezone: The zone of local times, such as Europe/Paris. They become UTC.
            duplicates: What to do with rows of one series that have the same time.
            gaps: Whether to fill absent steps with missing values, or keep the rows as they are.
            other_step: For series whose time step is not that of the training data or of the
                other series: resample them by the mean, sum or first of the rows in each step,
                or keep the rows as they are. Unset, they are refused.
            layout: The axes of an array, where its shape leaves doubt: channels_last,
                channels_first, or univariate for (n, time).
            val_fraction: The share held out for validation. Unset, it follows the task.
            test_fraction: The share held out for testing. Unset, it follows the task.
            max_megabytes: The largest file or folder to read.
            max_channels: The most channels to read.
        """
        roles = (label_column, label_columns, target_column, state_column, anomaly_column)
        if sum(map(bool, roles)) > 1:
            raise InputError(
                "Give one of --data.label_column, --data.label_columns, --data.target_column, "
                "--data.state_column and --data.anomaly_column, and list other label columns in "
                "--data.ignore_columns."
            )
        columns = Columns(
            time=time_column,
            id=id_column,
            label=label_column,
            indicators=_names(label_columns),
            targets=_names(target_column),
            state=state_column,
            anomaly=anomaly_column,
            channels=_names(channels),
            ignore=_names(ignore_columns),
        )
        dialect = Dialect(
            encoding=encoding,
            delimiter=delimiter,
            decimal=decimal,
            header_row=header_row,
            missing_values=_names(missing_values),
            dayfirst=dayfirst,
            date_format=date_format,
            max_channels=max_channels,
        )
        if columns.label_columns and horizons:
            raise InputError(
                "--data.horizons asks for forecasts, which use no labels. Drop it, or list the "
                "label column in --data.ignore_columns instead."
            )
        timeline = Timeline(duplicates, gaps, timezone, other_step)
        request = Request(dialect, columns, timeline, layout, max_megabytes, task or columns.task)
        holdout = Holdout(val_fraction, test_fraction, normal_steps)
        forecast_roles = ForecastRoles(_names(targets), _names(known_columns))
        super().__init__(request, horizons, holdout, forecast_roles, **kwargs)
        self.path, self.test_path, self.unlabelled_path = path, test_path, unlabelled_path

    def read_part(self, name: PartName, request: Request) -> Source | None:
        """The file or folder of a part; none holds validation data."""
        from ..readers.formats import read_source  # it loads pandas

        paths = {"train": self.path, "test": self.test_path, "unlabelled": self.unlabelled_path}
        path = paths.get(name)
        return None if path is None else read_source(path, request, self.notes)


def _names(names: Sequence[object] | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(map(str, names or ()))
