"""The description of a dataset that a model remembers."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal, get_args

from plants_lightning.errors import InputError

from .calendar import WEEKEND, Calendar
from .time_step import StepUnit, TimeStep

Task = Literal[
    "classification",
    "multilabel",
    "forecasting",
    "anomaly",
    "states",
    "regression",
    "clustering",
    "imputation",
    "step_regression",
    "none",
]
"""The names of the built-in tasks."""
Preparation = Literal["none", "standardise", "difference"]
AnomalyProtocol = Literal["held_out", "tsb_ad"]


@dataclass(frozen=True)
class Schema:
    """What a dataset holds. Checkpoints keep it, so that new files are read alike.

    Attributes:
        task: Decides the probe and the defaults; see `plants_lightning.tasks`.
        channels: A name for each channel.
        named: Whether the source gave those names. If not, channels match by position.
        recording: Whether the series are long recordings, embedded per timestep.
        classes: Names of the classes, labels or states, in the source's spelling.
        horizons: Steps ahead to forecast.
        delay: Steps within which an alarm counts as finding an anomaly.
        cold_start: Whether anomaly scoring starts without training data of the series.
        preparation: What was done to each series on its own; see `own_scale.prepare`.
        time_step: The time from one row to the next; None if unknown, or if there is no one step.
        units: The unit of each channel, with "" for an unknown one; empty if none is known.
        target_names: For regression, a name for each column of `Split.labels`.
        anomaly_protocol: "held_out" scores the steps after the normal part. "tsb_ad" scores the
            whole series, with that benchmark's form of VUS-PR.
        targets: The channels to forecast; empty for all.
        known_columns: The channels whose future is given, in rows that have no target yet.
        working_days: Whether the data is daily and passes over weekends.
        calendar: The time zone and closed hours of dated series; None for others.
    """

    task: str
    channels: tuple[str, ...]
    named: bool = True
    recording: bool = False
    classes: tuple[str, ...] = ()
    horizons: tuple[int, ...] = ()
    delay: int = 7
    cold_start: bool = False
    preparation: Preparation = "none"
    time_step: TimeStep | None = None
    units: tuple[str, ...] = ()
    target_names: tuple[str, ...] = ()
    anomaly_protocol: AnomalyProtocol = "held_out"
    targets: tuple[str, ...] = ()
    known_columns: tuple[str, ...] = ()
    working_days: bool = False
    calendar: Calendar | None = None

    def calendar_to_follow(self) -> Calendar:
        """That of new data. A schema without one knows at most that weekends are closed."""
        closed = WEEKEND if self.working_days else ()
        return self.calendar or Calendar(closed=closed, may_close=False)

    def forecast_roles(self) -> tuple[list[int], list[int]]:
        """The indices of the channels to forecast, and of those whose future is given."""
        known = [self.channels.index(name) for name in self.known_columns]
        targets = [self.channels.index(name) for name in self.targets]
        return targets or [i for i in range(len(self.channels)) if i not in known], known

    def to_dict(self) -> dict[str, Any]:
        """Plain Python values, which JSON and a weights-only checkpoint accept."""
        step = None
        if self.time_step:
            step = {"size": float(self.time_step.size), "unit": self.time_step.unit}
        return {
            **asdict(self),
            "channels": [str(name) for name in self.channels],
            "classes": [str(name) for name in self.classes],
            "horizons": [int(horizon) for horizon in self.horizons],
            "delay": int(self.delay),
            "time_step": step,
            "units": [str(unit) for unit in self.units],
            "target_names": [str(name) for name in self.target_names],
            "targets": [str(name) for name in self.targets],
            "known_columns": [str(name) for name in self.known_columns],
            "named": bool(self.named),
            "recording": bool(self.recording),
            "cold_start": bool(self.cold_start),
            "working_days": bool(self.working_days),
            "calendar": self.calendar and self.calendar.to_dict(),
        }

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Schema":
        """The inverse of `to_dict`. Values may be a stranger's: bad ones raise `InputError`."""
        if fault := _fault_of_schema(values):
            raise InputError(
                f"The checkpoint's description of its data is damaged: {fault}. Get the "
                "checkpoint again or, if a later release wrote it, upgrade plants-lightning."
            )
        fields: dict[str, Any] = {
            key: tuple(value) if isinstance(value, list) else value for key, value in values.items()
        }
        if step := fields.get("time_step"):
            fields["time_step"] = TimeStep(**step)
        if calendar := fields.get("calendar"):
            fields["calendar"] = Calendar.from_dict(calendar)
        return cls(**fields)


def _fault_of_schema(values: object) -> str | None:
    if not isinstance(values, Mapping) or not {"task", "channels"} <= values.keys():
        return "it lacks the task or the channels"
    for key, value in values.items():
        if key not in _FIELD_CHECKS:
            return f"it has the unknown entry {key!r:.60}"
        if not _FIELD_CHECKS[key](value):
            return f"{key} cannot be {value!r:.60}"
    if len(values.get("units", ())) not in (0, len(values["channels"])):
        return "it does not have one unit for each channel"
    if {*values.get("targets", ()), *values.get("known_columns", ())} - set(values["channels"]):
        return "it gives a role to a channel that it lacks"
    return None


def _is_list_of(kind: type, value: Any) -> bool:
    return isinstance(value, list | tuple) and all(type(item) is kind for item in value)


def _is_one_of(choices: Any, value: Any) -> bool:
    return isinstance(value, str) and value in get_args(choices)


def _is_time_step(value: Any) -> bool:
    if not isinstance(value, Mapping) or value.keys() != {"size", "unit"}:
        return False
    sized = type(value["size"]) in (int, float) and 1e-30 < value["size"] < 1e18
    return sized and _is_one_of(StepUnit, value["unit"])


def _is_calendar(value: Any) -> bool:
    try:
        Calendar.from_dict(value)
    except ValueError:
        return False
    return True


_FIELD_CHECKS: dict[str, Callable[[Any], bool]] = {
    "task": lambda value: type(value) is str,  # a user's datamodule and probe may have their own
    "preparation": lambda value: _is_one_of(Preparation, value),
    "anomaly_protocol": lambda value: _is_one_of(AnomalyProtocol, value),
    "channels": lambda value: _is_list_of(str, value) and len(value) > 0,
    "horizons": lambda value: _is_list_of(int, value) and min(value, default=1) > 0,
    "delay": lambda value: type(value) is int and value >= 0,
    "time_step": lambda value: value is None or _is_time_step(value),
    "calendar": lambda value: value is None or _is_calendar(value),
    **dict.fromkeys(
        ("classes", "units", "target_names", "targets", "known_columns"),
        lambda value: _is_list_of(str, value),
    ),
    **dict.fromkeys(
        ("named", "recording", "cold_start", "working_days"), lambda value: type(value) is bool
    ),
}


def numbered_channels(count: int) -> tuple[str, ...]:
    """Names for channels that have none: channel_0, channel_1 and so on."""
    return tuple(f"channel_{index}" for index in range(count))
