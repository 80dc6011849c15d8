"""Comparing what a detector found with the flags, as both anomaly probes do."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from plants_lightning.data import UNLABELLED, Schema, Split, SplitSource
from plants_lightning.data.sampling import evenly
from plants_lightning.data.split import require
from plants_lightning.distributed import shared_map
from plants_lightning.tasks.intervals import resample
from plants_lightning.tasks.report import Report
from plants_lightning.tasks.scoreboard import add_scoreboard, usual_controls

from .metrics import alarm_scores, ranking_scores
from .tsb_ad_volume import vus_pr, widest_buffer

_VALIDATION_SERIES = 10
_VALIDATION_STEPS = 20_000
_LEAST_VALIDATION_STEPS = 40


@dataclass(frozen=True)
class Judged:
    """The `steps` of one series that are judged. The arrays are (steps,).

    Attributes:
        alarms: Whether each step counts as anomalous.
    """

    steps: slice
    scores: np.ndarray
    alarms: np.ndarray
    threshold: np.ndarray


def normal_steps(split: Split, index: int, schema: Schema) -> int:
    """How many steps a test fits on: the history or, from a cold start, the first tenth."""
    return len(split.series[index]) // 10 if schema.cold_start else split.start(index)


def judged_steps(split: Split, index: int, schema: Schema) -> slice:
    """The steps of a test series that its protocol scores."""
    first = 0 if schema.anomaly_protocol == "tsb_ad" else normal_steps(split, index, schema)
    return slice(first, len(split.series[index]))


def flag_report(
    found: dict[str, list[Judged]],
    test: Split,
    schema: Schema,
    vus: bool,
    rows: dict[str, str],
    baseline: str,
) -> Report:
    """The scores of what each detector found, by the prefix of its metric names.

    Ranking scores are averaged over the series that allow them; alarms are scored together.
    `rows` and `baseline` are for the printed table.
    """
    if test.labels is None:
        return Report(notes=["No anomalies are flagged in the data, so nothing is scored."])
    report, by_series = Report(), defaultdict[int, dict[str, float]](dict)
    for prefix, judged in found.items():
        truth = [flags[each.steps] for flags, each in zip(test.labels, judged, strict=True)]
        rank = partial(_ranking, judged, truth, test, schema, vus)
        for index, scores in enumerate(shared_map(rank, range(len(truth)))):
            for name, score in scores.items():
                by_series[index][prefix + name] = score
        report.add(prefix, alarm_scores([each.alarms for each in judged], truth, schema.delay))
    ranked = pd.DataFrame(list(by_series.values()))
    report.add("", ranked.mean().to_dict())
    resampled = resample(lambda units: ranked.iloc[units].mean().to_dict(), len(ranked), "series")
    add_scoreboard(report, rows, usual_controls(baseline) | {"random_": "by chance"}, resampled)
    return report


def validation_scores(
    fit_score: Callable[[np.ndarray, int], np.ndarray], data: SplitSource
) -> dict[str, float]:
    """The first half of the training data is normal, and its second half is scored.

    Args:
        fit_score: From a series and the number of its normal steps to the score of each step.
        data: Without flags in its training split, there are no scores.
    """
    train = require(data, "train")
    if train.labels is None:
        return {}
    labels = [flags[-_VALIDATION_STEPS:] for flags in train.labels]
    usable = [index for index, flags in enumerate(labels) if _can_validate(flags)]

    def work(index: int) -> dict[str, float]:
        half = len(labels[index]) // 2
        scores = fit_score(train.series[index][-_VALIDATION_STEPS:], half)
        return ranking_scores(scores[half:], labels[index][half:], vus=False)

    chosen = [usable[i] for i in evenly(len(usable), _VALIDATION_SERIES)]
    scores = [each["average_precision"] for each in shared_map(work, chosen) if each]
    return {"average_precision": float(np.mean(scores))} if scores else {}


def _ranking(
    found: list[Judged],
    truth: list[np.ndarray],
    split: Split,
    schema: Schema,
    vus: bool,
    index: int,
) -> dict[str, float]:
    """The scores of one series; none unless it has both normal and anomalous steps."""
    scores, flags = found[index].scores, truth[index]
    own_volume = vus and schema.anomaly_protocol == "tsb_ad"
    ranking = ranking_scores(scores, flags, vus and not own_volume)
    if ranking and own_volume:
        scores = np.nan_to_num(scores, nan=np.nanmin(scores))
        widest = widest_buffer(split.series[index][:, 0])
        flags = np.where(flags == UNLABELLED, 0, flags)
        ranking["vus_pr"] = vus_pr(scores, flags, widest)
    return ranking


def _can_validate(flags: np.ndarray) -> bool:
    second_half = flags[len(flags) // 2 :]
    return len(flags) >= _LEAST_VALIDATION_STEPS and bool((second_half == 1).any())
