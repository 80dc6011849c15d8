"""Scoring the answers that are learned from labels, beside their controls."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from plants_lightning.data import UNLABELLED, Schema, Series, Split, SplitSource
from plants_lightning.data.split import require
from plants_lightning.features.encoding import Encoder, RawValues, backbone_of, device_of
from plants_lightning.nn.tuned import TunedNetwork
from plants_lightning.storage.output_tables import OutputTable, beside
from plants_lightning.tasks import metrics, task_named
from plants_lightning.tasks.plots import confusion_figure
from plants_lightning.tasks.report import Report

from .comparison import ComparingEvaluation
from .head import AnswerHead, Answers, Baseline, is_answer_head, output_names
from .labels import has_labels

_ANSWERING_METHODS = ("make_head", "fit_head", "answers")
CLASS_ROWS = {
    "accuracy": "",
    "balanced_accuracy": "mean recall",
    "macro_f1": "",
    "calibration_error": "0 at best",
}


class SupervisedEvaluation(ComparingEvaluation):
    """Of the tasks whose answers come from an `AnswerHead`.

    Attributes:
        window: For states, the steps around each step that describe it.
    """

    window: int | None = None
    _from_scratch: TunedNetwork | None = None

    @abstractmethod
    def new_head(self, encoder: Encoder, schema: Schema) -> AnswerHead:
        """An unfitted head that shares its work among the ranks."""

    @abstractmethod
    def simple_baseline(self, outputs: int, train: Split, series: Series) -> Baseline:
        """The answers for raw `series` of the best simple method, fitted on `train`."""

    @abstractmethod
    def network_alone(self, network: TunedNetwork, train: Split, series: Series) -> Baseline:
        """The answers of a network's own output layer."""

    def plain_answers(
        self, encoder: Encoder, split: Split, schema: Schema
    ) -> Iterable[OutputTable]:
        """As `answers`, from a saved head that is not an `AnswerHead`."""
        return super().answers(encoder, split, schema)

    @property
    def takes_fine_tuning(self) -> bool:
        """False for a subclass that answers in its own way, whose head must stay its own."""
        methods = [getattr(type(self), name, None) for name in _ANSWERING_METHODS]
        ours = all(m.__module__.startswith("plants_lightning.") for m in methods if m is not None)
        return ours and task_named(self.task).tuning is not None

    @property
    def has_plain_head(self) -> bool:
        """Whether it holds a head that is no `AnswerHead`, as checkpoints of format 1 do."""
        return self.head is not None and not is_answer_head(self.head)

    def has_labels(self, split: Split | None) -> bool:
        """Whether the split has any known label of the kind that this probe learns."""
        return has_labels(split, self.label_kind)

    def use_head(self, head: AnswerHead) -> None:
        """Answer with this head from now on, such as the one from `FineTuner.head`."""
        self.head = head.state_dict()
        self.summary = "\n".join(filter(None, (self.summary, head.summary)))

    def compare_with(self, network: TunedNetwork) -> None:
        """In tests, also score a network that was trained on the labels from scratch."""
        self._from_scratch = network

    def fit_head(self, encoder: Encoder, data: SplitSource) -> dict[str, Any]:
        """The state of a head on the frozen encoder."""
        return self.frozen_head(encoder, data).state_dict()

    def answers(self, encoder: Encoder, split: Split, schema: Schema) -> Iterable[OutputTable]:
        if self.has_plain_head:
            return self.plain_answers(encoder, split, schema)
        return self.answer_tables(self.restored_head(encoder, schema).answers(split))

    def test_answers(
        self, report: Report, encoder: Encoder, untrained: Encoder | None, data: SplitSource
    ) -> dict[str, Answers]:
        """Add the answers for the test split to `report`, with their scores and their controls'.

        Returns:
            The answers by the prefix of their scores' names; nothing if there are none to score.
        """
        if not self.takes_fine_tuning:
            return {}
        if self.has_plain_head:
            report.notes.append(
                "The saved head is a plain one, which gives the answers but is not scored here. "
                "For a better one, fit again or resume the run."
            )
            return {}
        head = self._head_to_test(report, encoder, data)
        found = self.compare(encoder, untrained, data, head)
        self.add_comparison(report, found)
        report.headline.append(head.summary)
        return found.answers

    def frozen_head(self, encoder: Encoder, data: SplitSource) -> AnswerHead:
        head = self.new_head(encoder, data.schema)
        return head.fit(require(data, "train", labelled=True), data.split("val"))

    def test_answers_of(self, head: AnswerHead, data: SplitSource) -> Answers:
        """Test data may bring classes that the head has never met, and so number them otherwise."""
        test, names = require(data, "test", labelled=True), output_names(data.schema)
        assert test.labels is not None
        all_names = (*head.names, *(name for name in names if name not in head.names))
        codes = np.array([*map(all_names.index, names), UNLABELLED])
        recoded = replace(test, labels=self.label_kind.recode(test.labels, codes, len(all_names)))
        return Answers(recoded, all_names, *head.answer(test.series))

    def baselines(self, encoder: Encoder, data: SplitSource) -> Iterator[tuple[str, str, Answers]]:
        train, test = require(data, "train", labelled=True), require(data, "test")
        names, found = output_names(data.schema), {}
        if self.controls:
            found["baseline_"] = self.simple_baseline(len(names), train, test.series)
        if self._from_scratch is not None:
            network = self._from_scratch.to(device_of(encoder))
            found["supervised_"] = self.network_alone(network, train, test.series)
        for prefix, each in found.items():
            yield prefix, each.name, Answers(test, names, each.predictions, each.values)

    def _control_encoders(self, untrained: Encoder | None, train: Split) -> dict[str, Encoder]:
        """Those that this test has, by the prefix of their scores' names."""
        raw = RawValues(train.series) if self.controls else None
        controls = {"untrained_": untrained, "baseline_": raw}
        return {prefix: control for prefix, control in controls.items() if control is not None}

    def _head_to_test(self, report: Report, encoder: Encoder, data: SplitSource) -> AnswerHead:
        # Only our own model has fine-tuning, so for any other a new head is as good.
        if self.head is None or backbone_of(encoder) is None:
            return self.frozen_head(encoder, data)
        head = self.restored_head(encoder, data.schema)
        train, test = require(data, "train"), require(data, "test")
        if not set(head.names) <= set(output_names(data.schema)) or not head.suits_encoder():
            fault = "is of another model or other labels"
        elif head.has_seen(test, train):
            fault = "was trained on series that are now in the test split"
        elif self.window not in (None, self.head.get("window")):
            fault = "has another window"
        else:
            if self.controls and head.training_series != len(train):
                report.notes.append(
                    f"The saved head learned from {head.training_series:,} series, and the "
                    f"controls and other readouts from {len(train):,}."
                )
            return head
        report.notes.append(
            f"The saved head {fault}. The answers that are scored here come from a new one, "
            "without fine-tuning."
        )
        return self.frozen_head(encoder, data)


def add_confusion(
    report: Report, predicted: np.ndarray, truth: np.ndarray, names: tuple[str, ...]
) -> None:
    """Add the table and the figure of how often each class is answered for each true one."""
    counts = metrics.confusion(predicted, truth, len(names))
    report.tables["answer_confusion"] = [beside({"label": names}, names, counts.T)]
    report.figures["answer_confusion"] = partial(confusion_figure, counts, names)
