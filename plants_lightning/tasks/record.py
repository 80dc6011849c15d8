"""The record that describes a task."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from .label_kinds import LabelKind


@dataclass(frozen=True)
class Defaults:
    """Settings for one sort of data, chosen on training and validation splits.

    Attributes:
        crop_length: Longer series train on random crops of this many steps.
        model: Arguments of `PLanTS`, where they differ from the class's own.
        epochs: The least that pretraining takes over many short series.
        least_steps_with_labels: Of pretraining, if every series has a label to fine-tune on.
    """

    crop_length: int
    model: Mapping[str, Any]
    epochs: int = 8
    least_steps_with_labels: int | None = None


SERIES_DEFAULTS = Defaults(
    crop_length=512,
    model={
        "causal": False,
        "view_weight": 1.0,
        "distance_weight": 0.0,
        "standardise_transitions": False,
    },
)
RECORDING_DEFAULTS = Defaults(
    crop_length=256,
    model={
        "forecast_weight": 10.0,
        "exits": 7,
        "distance_weight": 0.0,
        "standardise_transitions": False,
    },
)


@dataclass(frozen=True)
class Tuning:
    """How a task's labels fine-tune a model. Each variation is a deviation, in standardised units.

    Attributes:
        crop_length: Longer series train on random crops of this many steps.
        network_share: The weight of the tuned network's own scores in the answers.
        warped_share: The part of each batch that is replayed at a varying speed.
        gain: Varies the logarithm of each channel's amplitude.
        mixing: Lets the channels leak into each other, as when a sensor is worn at another angle.
        offset: Varies each channel's level. For states it grows if their levels drift.
        least_steps: Fine-tuning takes at least this many, however few the labels are.
    """

    crop_length: int
    network_share: float
    warped_share: float = 0.0
    gain: float = 0.0
    mixing: float = 0.0
    offset: float = 0.0
    least_steps: int = 200


class Cut(Enum):
    """Where held-out data is taken from."""

    SERIES = auto()
    """Whole series, drawn from each of the label kind's strata."""
    TIME = auto()
    """The end of every series. Held-out data that the user gives must continue the series."""
    SERIES_OR_TIME = auto()
    """Whole series if there are enough to spare, else the end of each."""


@dataclass(frozen=True)
class HoldoutRule:
    """How a user's data is split, where the user does not say.

    Probes cross-validate on the training split, so most tasks need no validation data.

    Attributes:
        needs_labels: Whether data without labels has nothing to score, and so all trains.
        enough_series: For `Cut.SERIES_OR_TIME`, how many with labels are enough.
    """

    cut: Cut = Cut.SERIES
    val_fraction: float = 0.0
    test_fraction: float = 0.2
    needs_labels: bool = False
    enough_series: int = 5


@dataclass(frozen=True)
class TaskRecord:
    """All that the readers, the datamodules and the defaults know of a task.

    Attributes:
        name: As in `Schema.task`, `Probe.task` and `--data.task`.
        labels: How its labels are parsed, batched and counted; None if it reads none.
        needs_labels: Whether training data without labels is refused.
        uses_horizons: Whether it needs horizons. Other tasks refuse them.
        recording: Whether its series are always long recordings, embedded per timestep. In
            any task, data of a single series is a recording.
        holdout: None if there is nothing to score, so that all the data trains.
        series_defaults: For a collection of series.
        recording_defaults: For recordings.
        tuning: None if the task has no fine-tuning.
        keeps_digits: Whether the answers repeat the values, which are then never rounded.
        stepwise: The task that it becomes if its labels turn out to vary within the series.
    """

    name: str
    labels: LabelKind | None = None
    needs_labels: bool = False
    uses_horizons: bool = False
    recording: bool = False
    holdout: HoldoutRule | None = HoldoutRule()
    series_defaults: Defaults = SERIES_DEFAULTS
    recording_defaults: Defaults = RECORDING_DEFAULTS
    tuning: Tuning | None = None
    keeps_digits: bool = False
    stepwise: str | None = None

    @property
    def labels_per_step(self) -> bool:
        """Whether each step has a label."""
        return self.labels is not None and self.labels.per_step

    @property
    def labels_per_series(self) -> bool:
        """Whether each series is labelled as a whole."""
        return self.labels is not None and not self.labels.per_step

    @property
    def has_targets(self) -> bool:
        """Whether its labels are numbers to predict."""
        return self.labels is not None and self.labels.is_numeric

    def defaults(self, recording: bool) -> Defaults:
        """The defaults for data whose `Schema.recording` is `recording`."""
        return self.recording_defaults if recording else self.series_defaults
