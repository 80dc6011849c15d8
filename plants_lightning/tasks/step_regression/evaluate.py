"""Scoring the targets of single steps, beside the untrained encoders and gradient boosting."""

from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar

import numpy as np

from plants_lightning.data import Schema, Split, SplitSource
from plants_lightning.data.split import require
from plants_lightning.distributed import shared_map
from plants_lightning.errors import InputError, check_coverage
from plants_lightning.features.encoding import Encoder
from plants_lightning.storage.output_tables import OutputTable
from plants_lightning.tasks import StepTargets
from plants_lightning.tasks.metrics import regression_scores
from plants_lightning.tasks.plots import Figure
from plants_lightning.tasks.report import Report
from plants_lightning.tasks.supervised.comparison import ComparingEvaluation
from plants_lightning.tasks.supervised.head import Answers

from . import plots
from .head import StepRegressionHead, step_tables


class StepRegressionEvaluation(ComparingEvaluation):
    """One number, or several, for each step."""

    task = "step_regression"
    baseline = "boosting"
    heads = (StepRegressionHead,)
    answer_rows: ClassVar[dict[str, str]] = {
        "rmse": "",
        "mae": "",
        "r2": "0 for the test mean, 1 at best",
        "coverage": "of the intervals",
    }

    def __init__(self, coverage: float = 0.8, causal: bool = True, **kwargs: Any) -> None:
        """The other arguments are those of `Probe`.

        Args:
            coverage: The share of the true values that the intervals should hold.
            causal: Answer each step from its past alone. If false, later steps count too.
        """
        super().__init__(**kwargs)
        check_coverage(coverage)
        self.coverage, self.causal, self.rows = coverage, causal, {}

    def validate(self, encoder: Encoder, data: SplitSource) -> dict[str, float]:
        return {}

    def validate_baseline(self, data: SplitSource) -> dict[str, float]:
        return {}

    def fit_head(self, encoder: Encoder, data: SplitSource) -> dict[str, Any]:
        return self.frozen_head(encoder, data).state_dict()

    def test(self, encoder: Encoder, untrained: Encoder | None, data: SplitSource) -> Report:
        """Score and draw the answers for the test split. The head is fitted anew, to the same."""
        test, report = require(data, "test", labelled=True), Report()
        comparison = self.compare(encoder, untrained, data)
        self.add_comparison(report, comparison)
        tables = self.answer_tables(comparison.answers[""])
        report.figures["answers"] = partial(plots.answers, test, data.schema, tables)
        return report

    def frozen_head(self, encoder: Encoder, data: SplitSource) -> StepRegressionHead:
        return self._new_head(encoder, data).fit(require(data, "train", labelled=True), self.causal)

    def test_answers_of(self, head: StepRegressionHead, data: SplitSource) -> Answers:
        """Their `values` are the (time, 2, targets) bounds."""
        test = require(data, "test", labelled=True)
        values = list(head.values(test))
        bounds = [each[1:].transpose(1, 0, 2) for each in values]
        return Answers(test, data.schema.target_names, [each[0] for each in values], bounds)

    def baselines(self, encoder: Encoder, data: SplitSource) -> Iterator[tuple[str, str, Answers]]:
        if self.controls:
            train, test = require(data, "train", labelled=True), require(data, "test")
            plain = self._new_head(encoder, data).boosting_alone(train, test, self.causal)
            yield "baseline_", self.baseline, Answers(test, data.schema.target_names, plain, None)

    def answer_scores(self, answers: Answers) -> dict[str, float]:
        predicted, bounds, truth = answers.cases(StepTargets())
        if not len(truth):
            raise InputError("No step of the test split has a target.")
        scores = regression_scores(predicted, truth)
        if bounds is not None:
            within = (bounds[:, 0] <= truth) & (truth <= bounds[:, 1])
            scores["coverage"] = float(within[~np.isnan(truth)].mean())
        return scores

    def answer_tables(self, answers: Answers) -> Iterator[OutputTable]:
        pairs = zip(answers.predictions, answers.values, strict=True)
        values = (np.stack([middle, *bounds.transpose(1, 0, 2)]) for middle, bounds in pairs)
        return iter(step_tables(answers.split, values, answers.names))

    def plot(self, split: Split, schema: Schema, answers: Iterator[OutputTable]) -> Figure:
        return plots.answers(split, schema, answers)

    def _new_head(self, encoder: Encoder, data: SplitSource) -> StepRegressionHead:
        return StepRegressionHead(encoder, data.schema, shared_map, self.coverage)
