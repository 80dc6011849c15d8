"""The base of the probes whose answers are learned from labels, and can gain from fine-tuning."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from plants_lightning.answers import AnswerHead, answer_head, is_answer_head, restored_head, rivals
from plants_lightning.answers.base import output_names
from plants_lightning.answers.labelled import has_labels
from plants_lightning.data import UNLABELLED, Schema, Split, SplitSource
from plants_lightning.distributed import shared_map
from plants_lightning.heads import Encoder
from plants_lightning.heads.features import backbone_of
from plants_lightning.nn.tuned import TunedNetwork
from plants_lightning.storage.output_tables import OutputTable
from plants_lightning.tasks import LabelKind, task_named

from .probe import Probe, require
from .report import Report, score_table

_ANSWERING_METHODS = ("make_head", "fit_head", "answers")


@dataclass(frozen=True)
class Answers:
    """What a head or a rival says of a split.

    Attributes:
        split: The series. Its labels, if it has any, are in terms of `names`.
        names: The classes, labels or targets. `values` may lack columns for the last of them.
        predictions: As from `AnswerHead.predict`.
        values: As from `AnswerHead.values`.
    """

    split: Split
    names: tuple[str, ...]
    predictions: Any
    values: Any


class LabelledProbe(Probe):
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

    def answer_tables(self, answers: Answers) -> Iterable[OutputTable]:
        """The answers in the user's terms, beside the labels if the split has any."""
        raise NotImplementedError

    def plain_answers(
        self, encoder: Encoder, split: Split, schema: Schema
    ) -> Iterable[OutputTable]:
        """As `answers`, from a saved head that is not an `AnswerHead`."""
        raise NotImplementedError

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
        state = self._fitted_head()
        if not is_answer_head(state):
            return self.plain_answers(encoder, split, schema)
        head = restored_head(encoder, state, shared_map)
        unlabelled = replace(split, labels=None)
        return self.answer_tables(Answers(unlabelled, head.names, *head.answer(split.series)))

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
        for prefix, rival in self._rivals(encoder, data, len(names)).items():
            found[prefix] = Answers(test, names, rival.predictions, rival.values)
            headings[prefix] = rival.name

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

    def _frozen_head(self, encoder: Encoder, data: SplitSource) -> AnswerHead:
        head = answer_head(encoder, data.schema, shared_map, self.window)
        return head.fit(require(data, "train", labelled=True), data.split("val"))

    def _head_to_test(self, report: Report, encoder: Encoder, data: SplitSource) -> AnswerHead:
        # Only our own model has fine-tuning, so for any other a new head is as good.
        if self.head is None or backbone_of(encoder) is None:
            return self._frozen_head(encoder, data)
        head = restored_head(encoder, self.head, shared_map)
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

    def _rivals(self, encoder: Encoder, data: SplitSource, outputs: int) -> dict[str, rivals.Rival]:
        train, test = require(data, "train", labelled=True), require(data, "test")
        found = {}
        if self.controls:
            found["baseline_"] = rivals.simple_baseline(
                self._kind, outputs, train, test.series, shared_map
            )
        if self._from_scratch is not None:
            network = self._from_scratch.to(getattr(encoder, "device", "cpu"))
            found["supervised_"] = rivals.network_alone(
                network, self._kind, train, test.series, shared_map
            )
        return found


def padded(values: np.ndarray, names: tuple[str, ...]) -> np.ndarray:
    """(n, some names) probabilities, with 0 for the names that the head does not know."""
    return np.pad(values, ((0, 0), (0, len(names) - values.shape[1])))


def _in_terms_of_head(
    head: AnswerHead, test: Split, names: tuple[str, ...], kind: LabelKind
) -> Answers:
    """Test data may bring classes that the head has never met, and so number them otherwise."""
    assert test.labels is not None
    all_names = (*head.names, *(name for name in names if name not in head.names))
    codes = np.array([*map(all_names.index, names), UNLABELLED])
    recoded = replace(test, labels=kind.recode(test.labels, codes, len(all_names)))
    return Answers(recoded, all_names, *head.answer(test.series))
