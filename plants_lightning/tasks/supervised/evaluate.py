"""Scoring the answers that are learned from labels, beside their controls."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from plants_lightning.data import UNLABELLED, Schema, Series, Split, SplitSource
from plants_lightning.data.split import require
from plants_lightning.features.encoding import Encoder, RawValues, backbone_of, device_of
from plants_lightning.nn.tuned import TunedNetwork
from plants_lightning.storage.output_tables import OutputTable, beside
from plants_lightning.tasks import LabelKind, metrics, task_named
from plants_lightning.tasks.evaluation import Evaluation
from plants_lightning.tasks.plots import confusion_figure
from plants_lightning.tasks.report import Report, score_table

from .head import AnswerHead, Answers, Baseline, is_answer_head, output_names
from .labels import has_labels

_ANSWERING_METHODS = ("make_head", "fit_head", "answers")
CLASS_ROWS = {
    "accuracy": "",
    "balanced_accuracy": "mean recall",
    "macro_f1": "",
    "calibration_error": "0 at best",
}


class SupervisedEvaluation(Evaluation):
    """Logs the scores of exactly what `answers` gives, as `test/answer_<metric>`.

    Attributes:
        answer_rows: The metrics in the printed table of the answers, each with its meaning.
        window: For states, the steps around each step that describe it.
    """

    answer_rows: ClassVar[dict[str, str]]
    window: int | None = None
    _from_scratch: TunedNetwork | None = None

    def answer_scores(self, answers: Answers) -> dict[str, float]:
        """The task's metrics by name, for a split that has labels."""
        raise NotImplementedError

    @abstractmethod
    def new_head(self, encoder: Encoder, schema: Schema) -> AnswerHead:
        """An unfitted head that shares its work among the ranks."""

    @abstractmethod
    def simple_baseline(self, outputs: int, train: Split, series: Series) -> Baseline:
        """The answers for raw `series` of the best simple method, fitted on `train`."""

    @abstractmethod
    def network_alone(self, network: TunedNetwork, train: Split, series: Series) -> Baseline:
        """The answers of a network's own output layer."""

    def answer_tables(self, answers: Answers) -> Iterable[OutputTable]:
        """The answers in the user's terms, beside the labels if the split has any."""
        raise NotImplementedError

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
        """Whether it holds a head that is no `AnswerHead`, as release 0.1 saved them."""
        return self.head is not None and not is_answer_head(self.head)

    def has_labels(self, split: Split | None) -> bool:
        """Whether the split has any known label of the kind that this probe learns."""
        return has_labels(split, self._kind)

    def use_head(self, head: AnswerHead) -> None:
        """Answer with this head from now on, such as the one from `FineTuner.head`."""
        self.head = head.state_dict()
        self.summary = "\n".join(filter(None, (self.summary, head.summary)))

    def compare_with(self, network: TunedNetwork) -> None:
        """In tests, also score a network that was trained on the labels from scratch."""
        self._from_scratch = network

    def fit_head(self, encoder: Encoder, data: SplitSource) -> dict[str, Any]:
        """The state of a head on the frozen encoder."""
        return self._frozen_head(encoder, data).state_dict()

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
        test = require(data, "test", labelled=True)
        names = output_names(data.schema)
        found = {"": _in_terms_of_head(head, test, names, self._kind)}
        headings = {"": "model"}
        if untrained is not None:
            control = self._frozen_head(untrained, data)
            found["untrained_"] = Answers(test, names, *control.answer(test.series))
            headings["untrained_"] = "untrained"
        for prefix, baseline in self._baselines(encoder, data, len(names)).items():
            found[prefix] = Answers(test, names, baseline.predictions, baseline.values)
            headings[prefix] = baseline.name

        for prefix, answers in found.items():
            report.add(f"{prefix}answer_", self.answer_scores(answers))
        report.tables["answers"] = self.answer_tables(found[""])
        rows = {f"answer_{name}": meaning for name, meaning in self.answer_rows.items()}
        report.headline = [score_table("answers", report.metrics, rows, headings), head.summary, ""]
        return found

    @property
    def _kind(self) -> LabelKind:
        kind = task_named(self.task).labels
        assert kind is not None
        return kind

    def _control_encoders(self, untrained: Encoder | None, train: Split) -> dict[str, Encoder]:
        """Those that this test has, by the prefix of their scores' names."""
        raw = RawValues(train.series) if self.controls else None
        controls = {"untrained_": untrained, "baseline_": raw}
        return {prefix: control for prefix, control in controls.items() if control is not None}

    def _frozen_head(self, encoder: Encoder, data: SplitSource) -> AnswerHead:
        head = self.new_head(encoder, data.schema)
        return head.fit(require(data, "train", labelled=True), data.split("val"))

    def _head_to_test(self, report: Report, encoder: Encoder, data: SplitSource) -> AnswerHead:
        # Only our own model has fine-tuning, so for any other a new head is as good.
        if self.head is None or backbone_of(encoder) is None:
            return self._frozen_head(encoder, data)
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
        return self._frozen_head(encoder, data)

    def _baselines(self, encoder: Encoder, data: SplitSource, outputs: int) -> dict[str, Baseline]:
        train, test = require(data, "train", labelled=True), require(data, "test")
        found = {}
        if self.controls:
            found["baseline_"] = self.simple_baseline(outputs, train, test.series)
        if self._from_scratch is not None:
            network = self._from_scratch.to(device_of(encoder))
            found["supervised_"] = self.network_alone(network, train, test.series)
        return found


def padded(values: np.ndarray, names: tuple[str, ...]) -> np.ndarray:
    """(n, some names) probabilities, with 0 for the names that the head does not know."""
    return np.pad(values, ((0, 0), (0, len(names) - values.shape[1])))


def add_confusion(
    report: Report, predicted: np.ndarray, truth: np.ndarray, names: tuple[str, ...]
) -> None:
    """Add the table and the figure of how often each class is answered for each true one."""
    counts = metrics.confusion(predicted, truth, len(names))
    report.tables["answer_confusion"] = [beside({"label": names}, names, counts.T)]
    report.figures["answer_confusion"] = partial(confusion_figure, counts, names)


def _in_terms_of_head(
    head: AnswerHead, test: Split, names: tuple[str, ...], kind: LabelKind
) -> Answers:
    """Test data may bring classes that the head has never met, and so number them otherwise."""
    assert test.labels is not None
    all_names = (*head.names, *(name for name in names if name not in head.names))
    codes = np.array([*map(all_names.index, names), UNLABELLED])
    recoded = replace(test, labels=kind.recode(test.labels, codes, len(all_names)))
    return Answers(recoded, all_names, *head.answer(test.series))
