"""Answers beside their controls: the scores, how sure they are, and the scores of each class."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from plants_lightning.data import SplitSource
from plants_lightning.features.encoding import Encoder
from plants_lightning.linear.calibrated_ridge import THRESHOLD
from plants_lightning.storage.output_tables import OutputTable
from plants_lightning.tasks import LabelKind, LabelSet, task_named
from plants_lightning.tasks.evaluation import Evaluation
from plants_lightning.tasks.intervals import ENOUGH_UNITS, Resampled
from plants_lightning.tasks.report import Report
from plants_lightning.tasks.scoreboard import add_scoreboard

from .bootstrap import Resamples
from .folds import whole_units
from .head import Answers


@dataclass
class Comparison:
    """Answers for the same split, and their headings, by the prefix of their scores' names."""

    answers: dict[str, Answers] = field(default_factory=dict)
    headings: dict[str, str] = field(default_factory=dict)
    is_fine_tuned: bool = False

    def add(self, prefix: str, heading: str, answers: Answers) -> None:
        """Ours have no prefix."""
        self.answers[prefix], self.headings[prefix] = answers, heading


class ComparingEvaluation(Evaluation):
    """Of a task that learns from labels. Its answers are scored as `answer_<metric>`.

    Attributes:
        answer_rows: The metrics in the printed table of the answers, each with its meaning.
    """

    answer_rows: ClassVar[dict[str, str]]

    def answer_scores(self, answers: Answers) -> dict[str, float]:
        """The task's metrics by name, for a split that has labels."""
        raise NotImplementedError

    def answer_tables(self, answers: Answers) -> Iterable[OutputTable]:
        """The answers in the user's terms, beside the labels if the split has any."""
        raise NotImplementedError

    @abstractmethod
    def frozen_head(self, encoder: Encoder, data: SplitSource) -> Any:
        """A head that has learned from the training split, without fine-tuning."""

    @abstractmethod
    def test_answers_of(self, head: Any, data: SplitSource) -> Answers:
        """What a fitted head says of the test split, with its labels."""

    @abstractmethod
    def baselines(self, encoder: Encoder, data: SplitSource) -> Iterator[tuple[str, str, Answers]]:
        """Each other method's prefix, its heading, and its answers for the test split."""

    def compare(
        self, encoder: Encoder, untrained: Encoder | None, data: SplitSource, head: Any = None
    ) -> Comparison:
        """The answers for the test split of `head`, or else of a new one, and of the controls."""
        found = Comparison(is_fine_tuned=getattr(head, "network", None) is not None)
        found.add("", "model", self.test_answers_of(head or self.frozen_head(encoder, data), data))
        if untrained is not None:
            control = self.frozen_head(untrained, data)
            found.add("untrained_", "untrained", self.test_answers_of(control, data))
        for baseline in self.baselines(encoder, data):
            found.add(*baseline)
        return found

    def add_comparison(self, report: Report, found: Comparison, title: str = "answers") -> None:
        """Add the answers, their scores with intervals, and the lines that show them."""
        ours, kind = found.answers[""], self.label_kind
        for prefix, answers in found.answers.items():
            report.add(f"{prefix}answer_", self.answer_scores(answers))
        report.tables["answers"] = self.answer_tables(ours)
        rows = {f"answer_{name}": meaning for name, meaning in self.answer_rows.items()}
        controls = {prefix: heading for prefix, heading in found.headings.items() if prefix}
        learning = "Pretraining with fine-tuning" if found.is_fine_tuned else "Pretraining"
        resampled = _resampled(found, kind)
        add_scoreboard(report, rows, controls, resampled, learning, title)
        if resampled and resampled.noun == "series" and ours.split.groups is not None:
            report.headline.append("The groups are too few to show how other ones would differ.")
        if whole_units(ours.split, kind) and not kind.is_numeric:
            report.tables["scores_by_class"] = [_scores_by_class(ours, kind)]

    @property
    def label_kind(self) -> LabelKind:
        """That of its task."""
        kind = task_named(self.task).labels
        assert kind is not None
        return kind


def _resampled(found: Comparison, kind: LabelKind) -> Resampled | None:
    """None if the labelled cases are too few."""
    split = found.answers[""].split
    units = whole_units(split, kind)
    if not units or not (kind.per_step or sum(map(len, units)) >= ENOUGH_UNITS):
        return None
    resamples = Resamples.of(split, kind)
    scores = {
        f"{prefix}answer_{metric}": draws
        for prefix, answers in found.answers.items()
        for metric, draws in resamples.scores(answers, kind).items()
    }
    return Resampled(scores, resamples.weights.shape[1], resamples.noun)


def _scores_by_class(answers: Answers, kind: LabelKind) -> OutputTable:
    """Each class or label against all the others; NaN where nothing can be counted."""
    predicted, values, truth = answers.cases(kind)
    if isinstance(kind, LabelSet):
        said, true = values >= THRESHOLD, truth == 1
    else:
        said, true = (each[:, None] == np.arange(len(answers.names)) for each in (predicted, truth))
    with np.errstate(invalid="ignore"):
        return {
            "class": answers.names,
            "cases": true.sum(axis=0),
            "sensitivity": (said & true).sum(axis=0) / true.sum(axis=0),
            "specificity": (~said & ~true).sum(axis=0) / (~true).sum(axis=0),
            "precision": (said & true).sum(axis=0) / said.sum(axis=0),
        }
