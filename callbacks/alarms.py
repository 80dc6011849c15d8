"""The probe that finds events, at a false-alarm rate that the user sets."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from plants_lightning.alarms.baseline import NearestRawWindows
from plants_lightning.alarms.detector import (
    FALSE_ALARM_RATE,
    MOST_NORMAL_STEPS,
    Detection,
    EventDetector,
    check_false_alarm_rate,
)
from plants_lightning.alarms.events import find_events, steps_within
from plants_lightning.data import Schema, Split, SplitSource
from plants_lightning.distributed import shared_map
from plants_lightning.heads import Encoder
from plants_lightning.heads.baselines import RawValues
from plants_lightning.storage.output_tables import OutputTable

from . import answer_plots, plots
from .anomaly_scoring import (
    UNFLAGGED,
    Judged,
    flag_scores,
    judged_steps,
    normal_steps,
    panels,
    validation_scores,
)
from .event_tables import event_table, step_table
from .probe import Probe, require
from .report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

logger = logging.getLogger(__name__)
_STEPS_FOR_THE_RATE = 2000
_MOST_SAVED_VALUES = 20_000_000


class AlarmProbe(Probe):
    """Logs `average_precision`, and at test time VUS-PR, F1 and the false-alarm rate.

    Its head is the normal data itself, so a checkpoint that has the head holds those values.
    """

    task = "anomaly"
    baseline = "raw windows"

    def __init__(
        self,
        false_alarm_rate: float = FALSE_ALARM_RATE,
        causal: bool = False,
        vus: bool = True,
        **kwargs: Any,
    ) -> None:
        """Set how readily alarms are raised. The other arguments are those of `Probe`.

        Args:
            false_alarm_rate: The share of normal steps that may score above the threshold.
            causal: Judge each step from its past alone, as on a stream.
            vus: Also compute VUS-PR, which is slow on many series.
        """
        super().__init__(**kwargs)
        check_false_alarm_rate(false_alarm_rate)
        self.false_alarm_rate, self.causal, self.vus = false_alarm_rate, causal, vus
        self.rows = {
            "average_precision": "",
            "vus_pr": "",
            "plain_f1": "steps within events",
            "false_alarm_rate": "",
            "f1": "delay-adjusted",
            "precision": "delay-adjusted",
            "recall": "delay-adjusted",
            "random_average_precision": "",
            "random_f1": "delay-adjusted",
        }

    def validate(self, encoder: Encoder, data: SplitSource) -> dict[str, float]:
        return validation_scores(partial(_fit_score, self._detector(encoder)), data)

    def validate_baseline(self, data: SplitSource) -> dict[str, float]:
        return validation_scores(partial(_fit_score, self._simple_detector(data)), data)

    def fit_head(self, encoder: Encoder, data: SplitSource) -> dict[str, Any]:
        """The normal values of each series, by id. Separately prepared series keep nothing."""
        train = require(data, "train")
        if data.schema.preparation != "none":
            return {"normal": {}}
        steps = np.minimum(train.lengths(), MOST_NORMAL_STEPS).sum()
        if steps * len(data.schema.channels) > _MOST_SAVED_VALUES:
            logger.warning(
                "The normal data is too large to keep in the checkpoint. Give predict files "
                "that start with normal steps, and their number in --data.normal_steps."
            )
            return {"normal": {}}
        latest = (torch.tensor(values[-MOST_NORMAL_STEPS:]) for values in train.series)
        return {"normal": dict(zip(map(train.name, range(len(train))), latest, strict=True))}

    def test(self, encoder: Encoder, untrained: Encoder | None, data: SplitSource) -> Report:
        """List and plot the scores and the events, and score them if the data has flags."""
        test, schema = require(data, "test"), data.schema
        steps = [judged_steps(test, index, schema) for index in range(len(test))]
        ours = _test_detections(self._detector(encoder), data)

        report = Report(notes=_rate_notes(require(data, "train").lengths()))
        if test.labels is None:
            report.notes.append(UNFLAGGED)
        else:
            for prefix, found in ({"": ours} | self._controls(ours, untrained, data)).items():
                judged = list(map(_judged, steps, found))
                report.add(prefix, flag_scores(judged, test, schema, self.vus))
        tables = [step_table(test, i, steps[i], ours[i], schema.channels) for i in range(len(test))]
        report.tables["predictions"] = tables
        report.tables["events"] = map(event_table, tables)
        marked = [
            replace(_judged(span, found), alarms=table["alarm"] == 1)
            for span, found, table in zip(steps, ours, tables, strict=True)
        ]
        report.figures["anomalies"] = partial(plots.anomalies, panels(test, marked))
        return report

    def answers(self, encoder: Encoder, split: Split, schema: Schema) -> Iterable[OutputTable]:
        """A row for each step, with its score and its event. Each event raises one alarm."""
        stored, detector = self._fitted_head()["normal"], self._detector(encoder)
        unflagged = replace(split, labels=None)

        normal = [_normal_of(split, index, stored) for index in range(len(split))]
        for note in _rate_notes(map(len, normal)):
            logger.warning(note)

        def answer(index: int) -> OutputTable:
            values = split.series[index]
            found = detector.fit(normal[index], split.name(index)).detect(values)
            return step_table(unflagged, index, slice(0, len(values)), found, schema.channels)

        return shared_map(answer, range(len(split)))

    def segments(self, answers: OutputTable) -> OutputTable:
        return event_table(answers)

    def plot(self, split: Split, schema: Schema, answers: Iterator[OutputTable]) -> "Figure":
        return answer_plots.events(split, schema, answers)

    def _detector(self, encoder: Encoder) -> EventDetector:
        return EventDetector(encoder, self.false_alarm_rate, self.causal)

    def _simple_detector(self, data: SplitSource) -> EventDetector:
        raw_values = RawValues(require(data, "train").series)
        return NearestRawWindows(raw_values, self.false_alarm_rate, self.causal)

    def _controls(
        self, ours: list[Detection], untrained: Encoder | None, data: SplitSource
    ) -> dict[str, list[Detection]]:
        """What each control finds, by the prefix of its metric names."""
        found = {}
        if untrained is not None:
            found["untrained_"] = _test_detections(self._detector(untrained), data)
        if self.controls:
            found["baseline_"] = _test_detections(self._simple_detector(data), data)
            found["random_"] = list(map(_shifted, ours))
        return found


def _rate_notes(normal_lengths: Iterable[int]) -> list[str]:
    if (shortest := min(normal_lengths)) >= _STEPS_FOR_THE_RATE:
        return []
    return [
        f"With as few as {shortest:,} normal steps, false alarms can be several times the rate "
        f"that was set. Give {_STEPS_FOR_THE_RATE:,} or more if you can."
    ]


def _normal_of(split: Split, index: int, stored: Mapping[str, Any]) -> Any:
    """The values that one series of new data is compared with."""
    values, name = split.series[index], split.name(index)
    if split.normal_steps is not None:
        return values[: split.normal_steps[index]]
    if len(stored) == 1 and len(split) == 1:  # they belong together, whatever their names
        return next(iter(stored.values()))
    if name in stored:
        return stored[name]
    logger.info(
        "Nothing is stored of series %r, so its first half counts as normal. To say otherwise, "
        "give --data.normal_steps.",
        name,
    )
    return values[: len(values) // 2]


def _fit_score(detector: EventDetector, values: np.ndarray, normal: int) -> np.ndarray:
    return detector.fit(values[:normal]).detect(values).scores


def _test_detections(detector: EventDetector, data: SplitSource) -> list[Detection]:
    """Fit on the start of each test series, and judge the steps that its protocol scores."""
    test, train, schema = require(data, "test"), require(data, "train"), data.schema
    trained_steps = dict(zip(map(train.name, range(len(train))), train.lengths(), strict=True))

    def detect(index: int) -> Detection:
        values, name = test.series[index], test.name(index)
        normal = normal_steps(test, index, schema)
        normal = min(normal, trained_steps.get(name, normal))  # validation data may hold faults
        first = judged_steps(test, index, schema).start
        return detector.fit(values[:normal], name).detect(values, first)

    return list(shared_map(detect, range(len(test))))


def _judged(steps: slice, found: Detection) -> Judged:
    within = steps_within(found.events, len(found.scores)) > 0
    return Judged(steps, found.scores, within, np.full(len(within), found.threshold))


def _shifted(found: Detection) -> Detection:
    """The same scores at other steps, which is what each metric gives to chance.

    Shuffled, the high ones would be scattered, and the events would grow to join them.
    """
    length = len(found.scores)
    scores = np.roll(found.scores, np.random.default_rng(length).integers(length))
    events = find_events(scores, np.ones((length, 1)), found.threshold, causal=False)
    return Detection(scores, events, found.threshold)
