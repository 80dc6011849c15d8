"""The probe for anomaly scores that read the embeddings alone, the paper's among them."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from plants_lightning.data import Schema, Split, SplitSource
from plants_lightning.distributed import shared_map
from plants_lightning.heads import AnomalyDetector, Encoder
from plants_lightning.heads.anomaly import AnomalyScore, raise_alarms, running_threshold
from plants_lightning.heads.baselines import RawValues
from plants_lightning.storage.output_tables import OutputTable, step_keys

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
from .probe import Probe, require
from .report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

logger = logging.getLogger(__name__)
_SAVED_DETECTORS = 50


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
        return validation_scores(AnomalyDetector(encoder, self.score).fit_score, data)

    def validate_baseline(self, data: SplitSource) -> dict[str, float]:
        return validation_scores(_z_score(data).fit_score, data)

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
            detect = partial(_detect, detector, test, data.schema)
            found[prefix] = list(shared_map(detect, range(len(test))))
        ours = found[""]

        report = Report()
        if test.labels is None:
            report.notes.append(UNFLAGGED)
        else:
            if self.controls:
                found["random_"] = _shuffled(ours, delay)
            for prefix, detections in found.items():
                report.add(prefix, flag_scores(detections, test, data.schema, self.vus))
        report.tables["predictions"] = _tables(test, ours)
        report.figures["anomalies"] = partial(plots.anomalies, panels(test, ours))
        return report

    def answers(self, encoder: Encoder, split: Split, schema: Schema) -> Iterable[OutputTable]:
        """A row for each step, with its score and whether it raises an alarm."""
        head = self._fitted_head()
        detector = AnomalyDetector(encoder, head["score"], schema.delay)
        normal = head["normal"]

        def detect(index: int) -> Judged:
            values = split.series[index]
            name = split.name(index)
            state = normal.get(name)
            if len(normal) == 1 and len(split) == 1:  # they belong together, whatever their names
                (state,) = normal.values()
            if split.normal_steps is not None:
                scores = detector.fit_score(values, split.normal_steps[index], name)
            elif state:
                scores = detector.load_state_dict(state).score(values)
            else:
                logger.info(
                    "Nothing is stored of series %r, so its first half counts as normal.", name
                )
                scores = detector.fit_score(values, len(values) // 2, name)
            alarms = raise_alarms(scores, detector.threshold, detector.delay)
            return Judged(slice(0, len(values)), scores, alarms, np.asarray(detector.threshold))

        unlabelled = Split(split.series, ids=split.ids, times=split.times)
        return _tables(unlabelled, shared_map(detect, range(len(split))))

    def plot(self, split: Split, schema: Schema, answers: Iterator[OutputTable]) -> "Figure":
        return answer_plots.events(split, schema, answers)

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


def _tables(split: Split, detections: Iterable[Judged]) -> Iterator[OutputTable]:
    for index, found in enumerate(detections):
        table = step_keys(split, index, found.steps)
        table["score"] = found.scores
        table["alarm"] = found.alarms.astype(int)
        if split.labels is not None:
            table["label"] = split.labels[index][found.steps]
        yield table
