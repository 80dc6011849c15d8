"""Scoring alarms: the events at a set false-alarm rate, and the embeddings' own scores."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from plants_lightning.data import Schema, Split, SplitSource
from plants_lightning.data.split import require
from plants_lightning.distributed import shared_map
from plants_lightning.features.encoding import Encoder, RawValues
from plants_lightning.storage.output_tables import OutputTable
from plants_lightning.tasks.evaluation import Evaluation
from plants_lightning.tasks.plots import Figure
from plants_lightning.tasks.report import Report

from . import plots
from .detector import (
    FALSE_ALARM_RATE,
    Detection,
    EventDetector,
    NearestRawWindows,
    check_false_alarm_rate,
)
from .events import find_events, steps_within
from .head import AlarmHead, AnomalyReadoutHead, rate_notes
from .readouts import AnomalyDetector, AnomalyScore, raise_alarms, running_threshold
from .scoring import Judged, flag_report, judged_steps, normal_steps, validation_scores
from .tables import alarm_table, event_table, step_table

_ADJUSTED_ROWS = dict.fromkeys(("f1", "precision", "recall"), "delay-adjusted")


class AlarmEvaluation(Evaluation):
    """Events, at a false-alarm rate that the user sets."""

    task = "anomaly"
    baseline = "raw windows"
    heads = (AlarmHead,)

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
            **_ADJUSTED_ROWS,
        }

    def validate(self, encoder: Encoder, data: SplitSource) -> dict[str, float]:
        return validation_scores(partial(_fit_score, self._detector(encoder)), data)

    def validate_baseline(self, data: SplitSource) -> dict[str, float]:
        return validation_scores(partial(_fit_score, self._simple_detector(data)), data)

    def fit_head(self, encoder: Encoder, data: SplitSource) -> dict[str, Any]:
        head = AlarmHead(encoder, data.schema, shared_map, self.false_alarm_rate, self.causal)
        return head.fit(require(data, "train")).state_dict()

    def test(self, encoder: Encoder, untrained: Encoder | None, data: SplitSource) -> Report:
        """List and plot the scores and the events, and score them if the data has flags."""
        test, schema = require(data, "test"), data.schema
        steps = [judged_steps(test, index, schema) for index in range(len(test))]
        ours = _test_detections(self._detector(encoder), data)
        found = {"": ours}
        if test.labels is not None and untrained is not None:
            found["untrained_"] = _test_detections(self._detector(untrained), data)
        if test.labels is not None and self.controls:
            found["baseline_"] = _test_detections(self._simple_detector(data), data)
            found["random_"] = list(map(_shifted, ours))
        judged = {prefix: list(map(_judged, steps, each)) for prefix, each in found.items()}

        report = flag_report(judged, test, schema, self.vus, self.rows, self.baseline)
        report.notes = rate_notes(require(data, "train").lengths()) + report.notes
        tables = [step_table(test, i, steps[i], ours[i], schema.channels) for i in range(len(test))]
        report.tables["predictions"] = tables
        report.tables["events"] = map(event_table, tables)
        marked = [
            replace(each, alarms=table["alarm"] == 1)
            for each, table in zip(judged[""], tables, strict=True)
        ]
        report.figures["anomalies"] = partial(plots.anomalies, plots.panels(test, marked))
        return report

    def segments(self, answers: OutputTable) -> OutputTable:
        return event_table(answers)

    def plot(self, split: Split, schema: Schema, answers: Iterator[OutputTable]) -> Figure:
        return plots.answers(split, schema, answers)

    def _detector(self, encoder: Encoder) -> EventDetector:
        return EventDetector(encoder, self.false_alarm_rate, self.causal)

    def _simple_detector(self, data: SplitSource) -> EventDetector:
        raw_values = RawValues(require(data, "train").series)
        return NearestRawWindows(raw_values, self.false_alarm_rate, self.causal)


class AnomalyEvaluation(Evaluation):
    """Scores that read the embeddings alone, the paper's among them."""

    task = "anomaly"
    baseline = "z-score"
    heads = (AnomalyReadoutHead,)

    def __init__(self, score: AnomalyScore = "distance", vus: bool = True, **kwargs: Any) -> None:
        """Choose the scores. The other arguments are those of `Probe`.

        Args:
            score: The score behind the plain metric names and the alarms. The other one is
                reported under its own name.
            vus: Also compute VUS-PR, which is slow on many series.
        """
        super().__init__(**kwargs)
        self.score = score
        self.vus = vus
        self._other: AnomalyScore = "masked" if score == "distance" else "distance"
        self.rows = {
            "average_precision": f"{score} score",
            "vus_pr": "",
            "plain_f1": "",
            **_ADJUSTED_ROWS,
        }
        for other in (self._other, "smoothed_z"):
            self.rows |= {f"{other}_average_precision": "", f"{other}_f1": "delay-adjusted"}

    def validate(self, encoder: Encoder, data: SplitSource) -> dict[str, float]:
        return validation_scores(AnomalyDetector(encoder, self.score).fit_score, data)

    def validate_baseline(self, data: SplitSource) -> dict[str, float]:
        return validation_scores(_z_score(data).fit_score, data)

    def fit_head(self, encoder: Encoder, data: SplitSource) -> dict[str, Any]:
        head = AnomalyReadoutHead(encoder, data.schema, shared_map)
        return head.fit(require(data, "train"), self.score).state_dict()

    def test(self, encoder: Encoder, untrained: Encoder | None, data: SplitSource) -> Report:
        """List and plot each step's score and alarm, and score them if the data has flags."""
        test = require(data, "test")
        delay = data.schema.delay
        detectors = {"": AnomalyDetector(encoder, self.score, delay)}
        if test.labels is not None:
            detectors |= self._comparisons(encoder, untrained, data)
        found = {}
        for prefix, detector in detectors.items():
            detect = partial(_detect, detector, test, data.schema)
            found[prefix] = list(shared_map(detect, range(len(test))))
        ours = found[""]
        if test.labels is not None and self.controls:
            found["random_"] = _shuffled(ours, delay)

        report = flag_report(found, test, data.schema, self.vus, self.rows, self.baseline)
        report.tables["predictions"] = [
            alarm_table(test, index, each.steps, each.scores, each.alarms)
            for index, each in enumerate(ours)
        ]
        report.figures["anomalies"] = partial(plots.anomalies, plots.panels(test, ours))
        return report

    def plot(self, split: Split, schema: Schema, answers: Iterator[OutputTable]) -> Figure:
        return plots.answers(split, schema, answers)

    def _comparisons(
        self, encoder: Encoder, untrained: Encoder | None, data: SplitSource
    ) -> dict[str, AnomalyDetector]:
        """The other score and the controls, by the prefix of their metric names."""
        delay = data.schema.delay
        detectors = {f"{self._other}_": AnomalyDetector(encoder, self._other, delay)}
        if untrained is not None:
            detectors["untrained_"] = AnomalyDetector(untrained, self.score, delay)
            detectors[f"untrained_{self._other}_"] = AnomalyDetector(untrained, self._other, delay)
        if self.controls:
            z_score = _z_score(data)
            detectors["baseline_"] = z_score
            detectors["smoothed_z_"] = AnomalyDetector(z_score.encoder, delay=delay)
        return detectors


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


def _z_score(data: SplitSource) -> AnomalyDetector:
    raw_values = RawValues(require(data, "train").series)
    return AnomalyDetector(raw_values, delay=data.schema.delay, memory=1)


def _detect(detector: AnomalyDetector, split: Split, schema: Schema, index: int) -> Judged:
    """Fit on a series' history, or from a cold start on its first tenth, and judge the rest."""
    values = split.series[index]
    scores = detector.fit_score(values, normal_steps(split, index, schema), split.name(index))
    if schema.cold_start:
        threshold = running_threshold(scores)
    else:
        threshold = np.full(len(values), detector.threshold)
    steps = judged_steps(split, index, schema)
    alarms = raise_alarms(scores[steps], threshold[steps], detector.delay)
    return Judged(steps, scores[steps], alarms, threshold[steps])


def _shuffled(detections: list[Judged], delay: int) -> list[Judged]:
    """The same scores at random steps: what each metric gives to chance."""
    generator = np.random.default_rng(0)
    shuffled = []
    for found in detections:
        scores = generator.permutation(found.scores)
        alarms = raise_alarms(scores, found.threshold, delay)
        shuffled.append(replace(found, scores=scores, alarms=alarms))
    return shuffled
