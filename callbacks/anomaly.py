"""The probe for anomaly detection."""

import logging
from collections.abc import Iterable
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
        """
        Args:
            score: The score behind the plain metric names and the alarms. The other one is
                reported under its own name.
            vus: Also compute VUS-PR, which is slow on many series.
        """
        super().__init__(**kwargs)
        self.score, self.vus = score, vus
        self._other: AnomalyScore = "masked" if score == "distance" else "distance"
        adjusted = dict.fromkeys(("f1", "precision", "recall"), "delay-adjusted")
        self.rows = {
            "average_precision": f"{score} score",
            "vus_pr": "",
            "plain_f1": "",
            **adjusted,
        }
        for other in (self._other, "smoothed_z", "random"):
            self.rows |= {f"{other}_average_precision": "", f"{other}_f1": "delay-adjusted"}

    def validate(self, encoder: Encoder, data: SplitSource) -> dict[str, float]:
        return _validate(AnomalyDetector(encoder, self.score), data)

    def validate_baseline(self, data: SplitSource) -> dict[str, float]:
        return _validate(_z_score(data), data)

    def fit_head(self, encoder: Encoder, data: SplitSource) -> dict[str, Any]:
        """What is normal for each series, by id. Separately prepared series keep nothing."""
        train, detector = require(data, "train"), AnomalyDetector(encoder, self.score)
        count = (
            len(train)
            if data.schema.preparation == "none" and len(train) <= _SAVED_DETECTORS
            else 0
        )
        states = shared_map(
            lambda index: detector.fit(train.series[index]).state_dict(), range(count)
        )
        return {"score": self.score, "normal": {train.name(i): s for i, s in enumerate(states)}}

    def test(self, encoder: Encoder, untrained: Encoder | None, data: SplitSource) -> Report:
        test, delay, report = require(data, "test"), data.schema.delay, Report()
        detectors = {"": AnomalyDetector(encoder, self.score, delay)}
        if test.labels is not None:
            detectors[f"{self._other}_"] = AnomalyDetector(encoder, self._other, delay)
            if untrained is not None:
                detectors["untrained_"] = AnomalyDetector(untrained, self.score, delay)
                detectors[f"untrained_{self._other}_"] = AnomalyDetector(
                    untrained, self._other, delay
                )
            if self.controls:
                detectors["baseline_"] = z_score = _z_score(data)
                detectors["smoothed_z_"] = AnomalyDetector(z_score.encoder, delay=delay)
        found = {
            prefix: list(
                shared_map(
                    partial(_detect, detector, test, data.schema.cold_start), range(len(test))
                )
            )
            for prefix, detector in detectors.items()
        }
        if test.labels is None:
            report.notes.append("No anomalies are flagged in the data, so nothing is scored.")
        else:
            found |= {"random_": _shuffled(found[""], delay)} if self.controls else {}
            for prefix, detections in found.items():
                report.add(prefix, _scores(detections, test, delay, self.vus))
        report.tables["predictions"] = (_table(test, i, d) for i, d in enumerate(found[""]))
        shown = [
            (test, i, d.steps, d.scores, d.alarms, d.threshold) for i, d in enumerate(found[""])
        ]
        report.figures["anomalies"] = partial(plots.anomalies, shown)
        return report

    def answers(self, encoder: Encoder, split: Split, schema: Schema) -> Iterable[OutputTable]:
        head = self._fitted_head()
        detector, normal = AnomalyDetector(encoder, head["score"], schema.delay), head["normal"]

        def detect(index: int) -> _Detection:
            values, name = split.series[index], split.name(index)
            only = len(normal) == len(split) == 1
            if state := next(iter(normal.values())) if only else normal.get(name):
                scores = detector.load_state_dict(state).score(values)
            else:
                logger.info(
                    "Nothing is stored of series %r, so its first half counts as normal.", name
                )
                scores = detector.fit_score(values, len(values) // 2, name)
            alarms = raise_alarms(scores, detector.threshold, detector.delay)
            return _Detection(slice(0, len(values)), scores, alarms, np.asarray(detector.threshold))

        unlabelled = Split(split.series, ids=split.ids, times=split.times)
        return (
            _table(unlabelled, i, d) for i, d in enumerate(shared_map(detect, range(len(split))))
        )


def _z_score(data: SplitSource) -> AnomalyDetector:
    return AnomalyDetector(
        RawValues(require(data, "train").series), delay=data.schema.delay, memory=1
    )


def _detect(detector: AnomalyDetector, split: Split, cold_start: bool, index: int) -> _Detection:
    values = split.series[index]
    start = len(values) // 10 if cold_start else split.start(index)
    scores = detector.fit_score(values, start, split.name(index))
    threshold = (
        running_threshold(scores) if cold_start else np.full(len(values), detector.threshold)
    )
    steps = slice(start, len(values))
    alarms = raise_alarms(scores[steps], threshold[steps], detector.delay)
    return _Detection(steps, scores[steps], alarms, threshold[steps])


def _shuffled(detections: list[_Detection], delay: int) -> list[_Detection]:
    """The same scores at random steps: what each metric gives to chance."""
    generator = np.random.default_rng(0)
    shuffled = []
    for found in detections:
        scores = generator.permutation(found.scores)
        shuffled.append(
            replace(found, scores=scores, alarms=raise_alarms(scores, found.threshold, delay))
        )
    return shuffled


def _scores(detections: list[_Detection], split: Split, delay: int, vus: bool) -> dict[str, float]:
    assert split.labels is not None
    truth = [flags[found.steps] for flags, found in zip(split.labels, detections, strict=True)]
    each = shared_map(
        lambda i: metrics.ranking_scores(detections[i].scores, truth[i], vus), range(len(truth))
    )
    ranked = [scores for scores in each if scores]
    means = {
        name: float(np.mean([s[name] for s in ranked])) for name in (ranked[0] if ranked else ())
    }
    return means | metrics.alarm_scores([found.alarms for found in detections], truth, delay)


def _validate(detector: AnomalyDetector, data: SplitSource) -> dict[str, float]:
    """The first half of the training data is normal, and its second half is scored."""
    train = require(data, "train")
    if train.labels is None:
        return {}
    labels = [flags[-_VALIDATION_STEPS:] for flags in train.labels]
    usable = [
        i
        for i, flags in enumerate(labels)
        if len(flags) >= 40 and (flags[len(flags) // 2 :] == 1).any()
    ]

    def work(index: int) -> dict[str, float]:
        half = len(labels[index]) // 2
        scores = detector.fit_score(train.series[index][-_VALIDATION_STEPS:], half)
        return metrics.ranking_scores(scores[half:], labels[index][half:], vus=False)

    chosen = [usable[i] for i in evenly(len(usable), _VALIDATION_SERIES)]
    scores = [each["average_precision"] for each in shared_map(work, chosen) if each]
    return {"average_precision": float(np.mean(scores))} if scores else {}


def _table(split: Split, index: int, found: _Detection) -> OutputTable:
    table = step_keys(split, index, found.steps) | {
        "score": found.scores,
        "alarm": found.alarms.astype(int),
    }
    return table if split.labels is None else table | {"label": split.labels[index][found.steps]}
