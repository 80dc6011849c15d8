"""Series that are already in memory."""

from collections.abc import Sequence
from typing import Any

from plants_lightning.data import Task
from plants_lightning.data.frames import is_frame
from plants_lightning.errors import InputError

from ..readers.arrays import array_source
from ..readers.dialect import MAX_CHANNELS, Dialect
from ..readers.request import Duplicates, Gaps, Layout, Request, Timeline
from ..readers.roles import Columns
from ..readers.source import Source, match_channels
from .forecast_roles import ForecastRoles
from .given_columns import given_columns
from .holdout import Holdout, NormalSteps
from .supplied import PartName, SuppliedDataModule


class ArrayDataModule(SuppliedDataModule):
    """NumPy arrays, tensors, lists of them or pandas DataFrames. They are never changed.

    Example:
        >>> import numpy as np
        >>> from plants_lightning.datamodules import ArrayDataModule
        >>> x = np.random.default_rng(0).normal(size=(10, 50, 2))
        >>> data = ArrayDataModule(x, y=["walk", "run"] * 5)
        >>> data.schema.task, data.schema.classes
        ('classification', ('run', 'walk'))
        >>> len(data.require("train")), len(data.require("test"))
        (8, 2)
    """

    def __init__(
        self,
        x: Any,
        y: Any = None,
        x_val: Any = None,
        y_val: Any = None,
        x_test: Any = None,
        y_test: Any = None,
        task: Task | str | None = None,
        horizons: Sequence[int] | int | None = None,
        layout: Layout | None = None,
        val_fraction: float | None = None,
        test_fraction: float | None = None,
        max_channels: int = MAX_CHANNELS,
        x_unlabelled: Any = None,
        normal_steps: NormalSteps | None = None,
        targets: Sequence[int | str] = (),
        known_columns: Sequence[int | str] = (),
        *,
        time_column: str | None = None,
        id_column: list[str] | str | None = None,
        label_column: str | None = None,
        label_columns: list[str] | None = None,
        target_column: list[str] | str | None = None,
        state_column: str | None = None,
        anomaly_column: str | None = None,
        group_column: str | None = None,
        channels: list[str] | None = None,
        ignore_columns: list[str] | None = None,
        duplicates: Duplicates = "error",
        gaps: Gaps | None = None,
        **kwargs: Any,
    ) -> None:
        """
        Args:
            x: Raw values, with NaN for missing ones: (n, time, channels), a list of
                (time, channels) of unequal lengths, or one recording of (time, channels). A
                DataFrame is read as a table in a file is.
            y: (n,) classes, (n, classes) of 0 and 1, a set of labels for each series, (n,) or
                (n, targets) numbers to regress on, or a label for each step: anomaly flags if
                all are 0 or 1, else states.
            x_val: Validation series.
            y_val: Their labels.
            x_test: Test series. Unset, a part of x is held out.
            y_test: Their labels.
            task: A built-in or registered task. Unset, it follows from y and horizons.
            horizons: Steps ahead to forecast.
            layout: The order of the axes, where the shape leaves doubt: channels_last,
                channels_first, or univariate for (n, time).
            val_fraction: The share held out for validation. Unset, it follows the task.
            test_fraction: The share held out for testing. Unset, it follows the task.
            max_channels: The most channels to accept.
            x_unlabelled: More series with the same channels, for pretraining alone.
            normal_steps: For anomalies, how many of the first steps of each series are normal,
                or all.
            targets: The names or indices of the channels to forecast; the others are
                covariates. Unset, all but the known columns.
            known_columns: Those of the channels whose future is known. Give it in rows at the
                end of each series whose targets are NaN.
            time_column: For a DataFrame, the column that orders the rows. This and the
                following are as in `FileDataModule`.
            id_column: The column or columns that say which series a row belongs to.
            label_column: The column of classes, sets of labels or states.
            label_columns: Columns of 0 and 1, one for each label.
            target_column: For regression, the column or columns with a number for each series.
            state_column: The column with a state for each step.
            anomaly_column: The column with 1 at anomalous steps.
            group_column: The column of subjects. Each stays on one side of a split.
            channels: The columns to use as channels.
            ignore_columns: Columns to leave out.
            duplicates: What to do with rows of one series that have the same time.
            gaps: Whether to fill absent steps with missing values; see `FileDataModule`.
        """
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
        timeline = Timeline(duplicates, gaps)
        if (columns, timeline) != (Columns(), Timeline()) and not is_frame(x):
            raise InputError("Column roles, duplicates and gaps are for a DataFrame; x is none.")
        dialect = Dialect(max_channels=max_channels)
        request = Request(dialect, columns, timeline, layout, task=task or columns.task)
        holdout = Holdout(val_fraction, test_fraction, normal_steps)
        roles = ForecastRoles(_channel_names(targets), _channel_names(known_columns))
        super().__init__(request, horizons, holdout, roles, **kwargs)
        self._arrays = {
            "train": (x, y),
            "val": (x_val, y_val),
            "test": (x_test, y_test),
            "unlabelled": (x_unlabelled, None),
        }
        for name, (values, labels) in self._arrays.items():
            if values is None and (labels is not None or name == "train"):
                raise InputError(f"{_argument(name)} is None. Give the series.")

    def read_part(self, name: PartName, request: Request) -> Source | None:
        """The arrays given for a split, with the channels that `request` expects."""
        x, y = self._arrays[name]
        if x is None:
            return None
        origin, expected = _argument(name), request.expected
        if is_frame(x):
            from ..readers.frames import read_frame  # it loads pyarrow

            return read_frame(x, y, origin, request, self.notes)
        source = array_source(x, y, origin, request, self.notes)
        return match_channels(source, expected, origin, self.notes) if expected else source


def _channel_names(channels: Sequence[int | str]) -> tuple[str, ...]:
    if isinstance(channels, str):
        return (channels,)
    return tuple(name if isinstance(name, str) else f"channel_{name}" for name in channels)


def _argument(split: str) -> str:
    return "x" if split == "train" else f"x_{split}"
