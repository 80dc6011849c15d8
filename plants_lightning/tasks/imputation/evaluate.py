"""Scoring filled gaps on stretches that are hidden for the test, beside interpolation."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from plants_lightning.data import Schema, Split, SplitSource
from plants_lightning.data.split import require
from plants_lightning.distributed import shared_map
from plants_lightning.errors import InputError, check_coverage
from plants_lightning.features.encoding import Encoder
from plants_lightning.features.seasons import periods_of
from plants_lightning.inference.base_network import Periods
from plants_lightning.storage.output_tables import OutputTable
from plants_lightning.tasks.evaluation import Evaluation
from plants_lightning.tasks.intervals import STRETCHES_NOUN, resample, stretch_count
from plants_lightning.tasks.plots import Figure
from plants_lightning.tasks.report import Report
from plants_lightning.tasks.scoreboard import add_scoreboard

from . import plots
from .head import ImputationHead

_ONE_IN = 8  # stretches, of which one is hidden
_LONG_GAPS = (8, 96)
_CONTROLS = {"untrained_": "linear", "baseline_": "seasonal"}


class ImputationEvaluation(Evaluation):
    """Hides single steps, and then stretches of about a season, and fills them."""

    task = "imputation"
    baseline = "seasonal"
    heads = (ImputationHead,)
    base_head = ImputationHead

    def __init__(self, coverage: float = 0.8, **kwargs: Any) -> None:
        """The other arguments are those of `Probe`.

        Args:
            coverage: The share of the true values that the bounds should hold.
        """
        super().__init__(**kwargs)
        check_coverage(coverage)
        self.coverage, self.rows = coverage, {}

    def validate(self, encoder: Encoder, data: SplitSource) -> dict[str, float]:
        return {}

    def validate_baseline(self, data: SplitSource) -> dict[str, float]:
        return {}

    def fit_head(self, encoder: Encoder, data: SplitSource) -> dict[str, Any]:
        return ImputationHead(encoder, data.schema, map, self.coverage).state_dict()

    def test(self, encoder: Encoder, untrained: Encoder | None, data: SplitSource) -> Report:
        """The untrained network interpolates linearly, so that is its control too."""
        split, report = data.split("test") or require(data, "train"), Report()
        head, periods = ImputationHead(encoder, data.schema, map, self.coverage), periods_of(split)
        long = int(max(min(np.clip(periods[0], *_LONG_GAPS), split.lengths().max() // _ONE_IN), 2))
        stretches = stretch_count(split.lengths(), _ONE_IN * long)
        rows, sums, shown = {}, {}, 1
        for kind, width, words in (("step", 1, "single steps"), ("gap", long, f"{long} steps")):
            of_series = partial(_sums, head, periods, width, stretches)
            found = np.stack(list(shared_map(of_series, list(split.series))))
            if found.any():
                sums[kind], shown = found.sum(axis=0 if stretches > 1 else 1), width
                rows[f"answer_{kind}_error"] = f"{words} hidden, in deviations"
                rows[f"answer_{kind}_coverage"] = f"of {self.coverage:.0%} bounds"
        if not rows:
            raise InputError("The series are too short, or too even, to hide any of their steps.")
        count, noun = (stretches, STRETCHES_NOUN) if stretches > 1 else (len(split), "series")
        report.add("", _scores(sums, np.arange(count)))
        resampled = resample(partial(_scores, sums), count, noun)
        add_scoreboard(report, rows, _CONTROLS, resampled, "The base model")
        values = np.asarray(split.series[0], np.float64)
        hidden = np.where(_hidden(values, shown), np.nan, values)
        report.figures["gaps"] = lambda: plots.against_truth(
            split, data.schema, hidden, *head.fill([hidden], periods)[0]
        )
        return report

    def plot(self, split: Split, schema: Schema, answers: Iterator[OutputTable]) -> Figure:
        return plots.answers(split, schema, answers)


def interpolated(values: np.ndarray, season: int = 1) -> np.ndarray:
    """(time,) with its gaps filled linearly, about the mean profile of a season."""
    steps, known = np.arange(len(values)), ~np.isnan(values)
    phases, centred = steps % season, values[known] - values[known].mean()
    totals, counts = (np.bincount(phases[known], each, season) for each in (centred, None))
    profile = (totals / counts.clip(1))[phases]
    return np.asarray(profile + np.interp(steps, steps[known], (values - profile)[known]))


def _hidden(values: np.ndarray, width: int) -> np.ndarray:
    """Flags for (time, channels): a stretch at a random place in each block, inside the values."""
    block, steps = _ONE_IN * width, np.arange(len(values))
    offsets = np.random.default_rng(len(values)).integers(
        1, block - width, len(values) // block + 1
    )
    place = steps % block - offsets[steps // block]
    chosen = ((place >= 0) & (place < width))[:, None]
    kept = (~np.isnan(values) & ~chosen).cumsum(axis=0)
    return np.asarray(chosen & ~np.isnan(values) & (kept > 0) & (kept < kept[-1]))


def _sums(
    head: ImputationHead, periods: Periods, width: int, stretches: int, values: np.ndarray
) -> np.ndarray:
    """Over the hidden values in each stretch: their count, those within bounds, and the errors."""
    values, sums = np.asarray(values, np.float64), np.zeros((stretches, 3 + len(_CONTROLS)))
    hidden = _hidden(values, width)
    given = np.where(hidden, np.nan, values)
    filled, (lower, upper) = head.fill([given], periods)[0]
    for channel in np.flatnonzero(hidden.any(axis=0)):
        steps, shown = np.flatnonzero(hidden[:, channel]), given[:, channel]
        truth, deviation = values[steps, channel], np.nanstd(shown)
        if deviation > 0:
            guesses = [filled[:, channel], interpolated(shown), interpolated(shown, periods[0])]
            errors = [np.abs(guess[steps] - truth) / deviation for guess in guesses]
            covered = (lower[steps, channel] <= truth) & (truth <= upper[steps, channel])
            each = np.column_stack([np.ones(len(steps)), covered, *errors])
            np.add.at(sums, steps * stretches // len(values), each)
    return sums


def _scores(sums: dict[str, np.ndarray], units: np.ndarray) -> dict[str, float]:
    """Of these series or stretches, from the `_sums` of each for each kind of gap."""
    scores = {}
    for kind, by_unit in sums.items():
        count, covered, *errors = by_unit[units].sum(axis=0)
        if count:
            scores[f"answer_{kind}_coverage"] = covered / count
            for prefix, error in zip(("", *_CONTROLS), errors, strict=True):
                scores[f"{prefix}answer_{kind}_error"] = error / count
    return scores
