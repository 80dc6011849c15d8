"""Warning of settings that the data gave no use, so that none is ignored silently."""

from collections.abc import Sequence
from typing import Any

from plants_lightning.tasks import StepFlags

from ..notes import Notes
from ..request import Request, Timeline
from ..source import Source
from .file_format import FileFormat


def warn_of_unused_settings(
    request: Request, formats: Sequence[FileFormat], source: Source, origin: object, notes: Notes
) -> None:
    """`source` is what was read from `origin`, whose files have these `formats`."""

    def warn(names: Sequence[str], reason: str) -> None:
        if names:
            flags = " and ".join(f"--data.{name}" for name in names)
            notes.warn(f"{flags} had no effect on {origin}: {reason}.")

    dialect, timeline = request.dialect, request.timeline
    of_formats: dict[str, Any] = {"layout": request.layout}
    for name in ("encoding", "delimiter", "decimal", "header_row", "skip_rows", "key"):
        of_formats[name] = getattr(dialect, name)
    of_dates = {"dayfirst": dialect.dayfirst, "date_format": dialect.date_format}
    unread = [
        name
        for name in _given(of_formats | of_dates)
        if all(kind.settings is not None and name not in kind.settings for kind in formats)
    ]
    warn(unread, "files of its format have no such setting")

    if not source.times or source.times[0].dtype.kind != "M":
        names = _given(of_dates | {"timezone": timeline.timezone})
        warn([name for name in names if name not in unread], "it has no dates")
    if not source.times:
        names = ["duplicates", "gaps", "other_step", "resample"]
        changed = [name for name in names if getattr(timeline, name) != getattr(Timeline(), name)]
        warn(changed, "it has no times. Name them with --data.time_column or --data.sample_rate")
    flagged = source.labels and isinstance(source.labels.kind, StepFlags)
    if request.anomaly_values and not flagged and not request.labels_optional:
        warn(["anomaly_values"], "it has no anomaly flags. Name them with --data.anomaly_column")


def _given(settings: dict[str, Any]) -> list[str]:
    return [name for name, value in settings.items() if value is not None]
