"""What is done for every file that holds series and not a table, whatever its format."""

from dataclasses import replace
from pathlib import Path

from plants_lightning.errors import InputError

from ..missing_codes import without_codes
from ..notes import Notes
from ..request import Request
from ..roles import Columns
from ..source import Source, select_channels
from ..time.settled_times import with_settled_times
from ..units.channels import Channel, find_channels
from .file_format import SeriesFormat


def read_series_file(
    path: Path, file_format: SeriesFormat, request: Request, notes: Notes
) -> Source:
    """The series of one file, in time order and with the channels that were asked for.

    Raises:
        InputError: The file is damaged, or the request names columns or channels that it lacks.
    """
    columns = request.columns
    if file_format.has_annotations:
        columns = replace(columns, state=None, anomaly=None)
    if request.labels_optional:  # the label columns are those of the training data
        columns = replace(
            columns, label=None, indicators=(), state=None, anomaly=None, targets=(), group=None
        )
    if replace(columns, channels=(), ignore=()) != Columns():
        annotations = ""
        if file_format.has_annotations:
            annotations = " --data.state_column and --data.anomaly_column name its annotations."
        raise InputError(
            f"{path} is not a table, so it has no time, id or label column to name. Labels and "
            f"groups can come from a table given as --data.labels_from.{annotations}"
        )
    source = without_codes(file_format.read(path, request, notes), request.dialect.missing_numbers)
    source = with_settled_times(source, path, request, notes)
    chosen_by_model = request.expected and request.expected.named and source.named
    if (columns.channels or columns.ignore) and not chosen_by_model:
        source = _with_chosen_channels(source, columns, path, notes)
    request.check_channels(len(source.channels), path)
    return source


def _with_chosen_channels(source: Source, columns: Columns, path: Path, notes: Notes) -> Source:
    available = source.channels_with_units()
    ignored = find_channels(available, list(map(Channel, columns.ignore)), path)
    wanted = columns.channels or [name for name in source.channels if name not in ignored]
    if not wanted:
        raise InputError(f"--data.ignore_columns leaves {path} without a channel.")
    return select_channels(source, list(map(Channel, wanted)), path, notes)
