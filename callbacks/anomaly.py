"""The probe for anomaly detection."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from plants_lightning.data import Schema, Split, SplitSource
from plants_lightning.distributed import shared_map
from plants_lightning.heads import AnomalyDetector, Encoder, metrics
from plants_lightning.heads.anomaly import AnomalyScore, raise_alarms, running_threshold
from plants_lightning.heads.baselines import RawValues
from plants_lightning.heads.features import evenly
from plants_lightning.storage.output_tables import OutputTable, step_keys

from . import plots
from .probe import Probe, require
from .report import Report

logger = logging.getLogger(__name__)
_VALIDATION_SERIES = 10
_VALIDATION_STEPS = 20_000
_LEAST_VALIDATION_STEPS = 40
_SAVED_DETECTORS = 50


@dataclass(frozen=True)
class _Detection:
    """Scores and alarms of the `steps` of one series that are judged."""

    steps: slice
    scores: np.ndarray
    alarms: np.ndarray
    threshold: np.ndarray


class AnomalyProbe(Probe):
    """Logs `average_precision`, and at test time VUS-PR and delay-adjusted and plain F1."""

    task = "anomaly"
    baseline = "z-score"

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
            "f1": "delay-adjusted",
            "precision": "delay-adjusted",
            "recall": "delay-adjusted",
        }
        for other in (self._other, "smoothed_z", "random"):
            self.rows |= {f"{other}_average_precision": "", f"{other}_f1": "delay-adjusted"}

    def validate(self, encoder: Encoder, data: SplitSource) -> dict[str, float]:
        return _validate(AnomalyDetector(encoder, self.score), data)

    def validate_baseline(self, data: SplitSource) -> dict[str, float]:
        return _validate(_z_score(data), data)

    def fit_head(self, encoder: Encoder, data: SplitSource) -> dict[str, Any]:
        """What is normal for each series, by id. Separately prepared series keep nothing."""
        train = require(data, "train")
        detector = AnomalyDetector(encoder, self.score)
        normal = {}
        if data.schema.preparation == "none" and len(train) <= _SAVED_DETECTORS:
            states = shared_map(
                lambda index: detector.fit(train.series[index]).state_dict(), range(len(train))
            )
            normal = {train.name(index): state for index, state in enumerate(states)}
        return {"score": self.score, "normal": normal}

    def test(self, encoder: Encoder, untrained: Encoder | None, data: SplitSource) -> Report:
        """List and plot each step's score and alarm, and score them if the data has flags."""
        test = require(data, "test")
        delay = data.schema.delay
        detectors = {"": AnomalyDetector(encoder, self.score, delay)}
        if test.labels is not None:
            detectors |= self._comparisons(encoder, untrained, data)
        found = {}
        for prefix, detector in detectors.items():
            detect = partial(_detect, detector, test, data.schema.cold_start)
            found[prefix] = list(shared_map(detect, range(len(test))))
        ours = found[""]

        report = Report()
        if test.labels is None:
            report.notes.append("No anomalies are flagged in the data, so nothing is scored.")
        else:
            if self.controls:
                found["random_"] = _shuffled(ours, delay)
            for prefix, detections in found.items():
                report.add(prefix, _scores(detections, test, delay, self.vus))
        report.tables["predictions"] = _tables(test, ours)
        panels = [
            plots.AnomalyPanel(test, index, each.steps, each.scores, each.alarms, each.threshold)
            for index, each in enumerate(ours)
        ]
        report.figures["anomalies"] = partial(plots.anomalies, panels)
        return report

    def answers(self, encoder: Encoder, split: Split, schema: Schema) -> Iterable[OutputTable]:
        """A row for each step, with its score and whether it raises an alarm."""
        head = self._fitted_head()
        detector = AnomalyDetector(encoder, head["score"], schema.delay)
        normal = head["normal"]

        def detect(index: int) -> _Detection:
            values = split.series[index]
            name = split.name(index)
            state = normal.get(name)
            if len(normal) == 1 and len(split) == 1:  # they belong together, whatever their names
                (state,) = normal.values()
            if state:
                scores = detector.load_state_dict(state).score(values)
            else:
                logger.info(
                    "Nothing is stored of series %r, so its first half counts as normal.", name
                )
                scores = detector.fit_score(values, len(values) // 2, name)
            alarms = raise_alarms(scores, detector.threshold, detector.delay)
            return _Detection(slice(0, len(values)), scores, alarms, np.asarray(detector.threshold))

        unlabelled = Split(split.series, ids=split.ids, times=split.times)
        return _tables(unlabelled, shared_map(detect, range(len(split))))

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


def _z_score(data: SplitSource) -> AnomalyDetector:
    raw_values = RawValues(require(data, "train").series)
    return AnomalyDetector(raw_values, delay=data.schema.delay, memory=1)


def _detect(detector: AnomalyDetector, split: Split, cold_start: bool, index: int) -> _Detection:
    """Fit on a series' history, or from a cold start on its first tenth, and judge the rest."""
    values = split.series[index]
    start = len(values) // 10 if cold_start else split.start(index)
    scores = detector.fit_score(values, start, split.name(index))
    if cold_start:
        threshold = running_threshold(scores)
    else:
        threshold = np.full(len(values), detector.threshold)
    steps = slice(start, len(values))
    alarms = raise_alarms(scores[steps], threshold[steps], detector.delay)
    return _Detection(steps, scores[steps], alarms, threshold[steps])


def _shuffled(detections: list[_Detection], delay: int) -> list[_Detection]:
    """The same scores at random steps: what each metric gives to chance."""
    generator = np.random.default_rng(0)
    shuffled = []
    for found in detections:
        scores = generator.permutation(found.scores)
        alarms = raise_alarms(scores, found.threshold, delay)
        shuffled.append(replace(found, scores=scores, alarms=alarms))
    return shuffled


def _scores(detections: list[_Detection], split: Split, delay: int, vus: bool) -> dict[str, float]:
    """Ranking scores are averaged over the series that allow them; alarms are scored together."""
    assert split.labels is not None
    truth = [flags[found.steps] for flags, found in zip(split.labels, detections, strict=True)]
    each = shared_map(
        lambda i: metrics.ranking_scores(detections[i].scores, truth[i], vus), range(len(truth))
    )
    ranked = [scores for scores in each if scores]
    means = {}
    if ranked:
        means = {name: float(np.mean([scores[name] for scores in ranked])) for name in ranked[0]}
    return means | metrics.alarm_scores([found.alarms for found in detections], truth, delay)


def _validate(detector: AnomalyDetector, data: SplitSource) -> dict[str, float]:
    """The first half of the training data is normal, and its second half is scored."""
    train = require(data, "train")
    if train.labels is None:
        return {}
    labels = [flags[-_VALIDATION_STEPS:] for flags in train.labels]
    usable = [index for index, flags in enumerate(labels) if _can_validate(flags)]

    def work(index: int) -> dict[str, float]:
        half = len(labels[index]) // 2
        scores = detector.fit_score(train.series[index][-_VALIDATION_STEPS:], half)
        return metrics.ranking_scores(scores[half:], labels[index][half:], vus=False)

    chosen = [usable[i] for i in evenly(len(usable), _VALIDATION_SERIES)]
    scores = [each["average_precision"] for each in shared_map(work, chosen) if each]
    return {"average_precision": float(np.mean(scores))} if scores else {}


def _can_validate(flags: np.ndarray) -> bool:
    second_half = flags[len(flags) // 2 :]
    return len(flags) >= _LEAST_VALIDATION_STEPS and bool((second_half == 1).any())


def _tables(split: Split, detections: Iterable[_Detection]) -> Iterator[OutputTable]:
    for index, found in enumerate(detections):
        table = step_keys(split, index, found.steps)
        table["score"] = found.scores
        table["alarm"] = found.alarms.astype(int)
        if split.labels is not None:
            table["label"] = split.labels[index][found.steps]
        yield table
