"""What the heads for whole series and for states share."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from hashlib import blake2b
from typing import Any, ClassVar, Self

import numpy as np
import torch

from plants_lightning.data import Schema, Series, Split
from plants_lightning.data.frames import takes_frames
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError
from plants_lightning.features.encoding import Encoder, backbone_of, step_embeddings
from plants_lightning.nn.tuned import TunedNetwork
from plants_lightning.storage.output_tables import OutputTable
from plants_lightning.tasks import LabelKind, TaskRecord, task_named
from plants_lightning.tasks.head import Head, kind_of

from .folds import known_cases
from .labels import has_labels

_SIGNATURE_STEPS = 32
_SAME_SIGNATURE = 0.01  # covers the rounding of another device


@dataclass(frozen=True)
class Tuned:
    """The outcome of fine-tuning.

    Attributes:
        network: The trained copy.
        unseen: The training labels that it was not shown, so that it can be judged on them: (n,)
            flags for labels of whole series, or (time,) flags for each recording.
    """

    network: TunedNetwork
    unseen: Any


@dataclass(frozen=True)
class Answers:
    """What a head or a baseline says of a split.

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

    def cases(self, kind: LabelKind) -> tuple[Any, Any, Any]:
        """The predictions, values and labels of the labelled series or steps, as a row each."""
        known = np.concatenate(known_cases(self.split, kind))
        join: Any = np.concatenate if kind.per_step else np.asarray
        parts = (self.predictions, self.values, self.split.labels)
        predictions, values, labels = (None if x is None else join(list(x))[known] for x in parts)
        return predictions, values if kind.is_numeric else padded(values, self.names), labels


@dataclass(frozen=True)
class Baseline:
    """A control's name, and its answers in the form of `AnswerHead.answer`."""

    name: str
    predictions: Any
    values: Any


def padded(values: Any, names: tuple[str, ...]) -> np.ndarray:
    """(n, some names) probabilities, with 0 for the names that the head does not know."""
    return np.pad(values, ((0, 0), (0, len(names) - values.shape[1])))


def is_answer_head(state: Mapping[str, Any] | None) -> bool:
    """Whether a probe's saved head is an `AnswerHead`, and not one of the plainer heads."""
    return kind_of(state) in ("series_answers", "state_answers")


def output_names(schema: Schema) -> tuple[str, ...]:
    """The classes, labels or targets that a head for this data gives."""
    return schema.target_names or schema.classes


class AnswerHead(Head):
    """Answers from a frozen encoder and, if it proves useful, a fine-tuned copy.

    Args:
        encoder: A trained `PLanTS`, or any other `Encoder`.
        task: Its labels decide the form of the answers.
        names: Of the classes, labels or targets.
        mapper: `shared_map` shares the encoding among ranks.

    Attributes:
        network: The fine-tuned network, if the answers use one.
        summary: In a sentence, what the answers are made from and how that was chosen.
    """

    network_class: ClassVar[type[TunedNetwork]]

    def __init__(
        self, encoder: Encoder, task: TaskRecord, names: tuple[str, ...], mapper: Mapper = map
    ) -> None:
        if task.labels is None or task.tuning is None:
            raise InputError(f"The task {task.name!r} has no labels that a head could learn.")
        self.encoder, self.task, self.names, self.mapper = encoder, task, names, mapper
        self.kind, self.tuning = task.labels, task.tuning
        self.network: TunedNetwork | None = None
        self.network_share = 0.0
        self.summary = ""

    def fit(self, train: Split, val: Split | None = None, tuned: Tuned | None = None) -> Self:
        """Fit on the labelled part of `train`, and choose what to keep of `tuned`.

        The choice is made on `val` if that has labels, and otherwise on training data.

        Raises:
            InputError: If the labels are too few or too alike to learn from.
        """
        if not has_labels(train, self.kind):
            raise InputError("The data has no labelled train split.")
        self.network, self.network_share = None, 0.0
        diverged = tuned is not None and not _is_finite(tuned.network)
        self._fit(train, val if has_labels(val, self.kind) else None, None if diverged else tuned)
        if diverged:
            self.summary += " Fine-tuning diverged; lower its learning rate."
        self._signature = self._embedded_wave()
        self._checksums = _checksums(train)
        return self

    @abstractmethod
    def answer(self, series: Series) -> tuple[Any, Any]:
        """The results of `predict` and `values`, from one pass over raw series or a DataFrame."""

    @staticmethod
    @abstractmethod
    def tabulate(kind: LabelKind, answers: Answers) -> Iterable[OutputTable]:
        """Answers in the user's terms, beside the labels if their split has any."""

    def answers(self, split: Split) -> Answers:
        """The result of `answer` with its series, whose labels are left out."""
        return Answers(replace(split, labels=None), self.names, *self.answer(split.series))

    @takes_frames("split")
    def tables(self, split: Split) -> Iterable[OutputTable]:
        return self.tabulate(self.kind, self.answers(split))

    def predict(self, series: Series) -> Any:
        """Labels in the form of `Split.labels`; classes and states are indices into `names`."""
        return self.answer(series)[0]

    def values(self, series: Series) -> Any:
        """For each of `names`, its calibrated probability, or for regression its value.

        They are (n, names), or for states a (time, names) array for each recording.
        """
        return self.answer(series)[1]

    def suits_encoder(self) -> bool:
        """Whether the encoder is known to give the embeddings that the head was fitted on."""
        if backbone_of(self.encoder) is None:
            return False
        try:
            now = self._embedded_wave()
        except InputError:
            return False
        if now.shape != self._signature.shape:
            return False
        gap = np.linalg.norm(now - self._signature)
        return bool(gap <= _SAME_SIGNATURE * np.linalg.norm(self._signature))

    @property
    def training_series(self) -> int:
        """How many series the training split had."""
        return len(self._checksums)

    def has_seen(self, test: Split, train: Split) -> bool:
        """Whether data that the head was trained on may have moved from `train` to `test`."""
        moved = np.setdiff1d(self._checksums, _checksums(train))
        # A recording that is cut at another step has another checksum on both sides.
        is_cut = test.starts is not None
        return bool(len(moved) and (is_cut or np.isin(_checksums(test), moved).any()))

    def state_dict(self) -> dict[str, Any]:
        """The fit, as tensors and plain values."""
        network = None
        if self.network is not None:
            weights = {name: value.cpu() for name, value in self.network.state_dict().items()}
            network = {"span": self.network.span, "weights": weights}
        return {
            "kind": self.saved_as,
            "task": self.task.name,
            "names": [str(name) for name in self.names],
            "summary": self.summary,
            "signature": torch.from_numpy(self._signature),
            "checksums": torch.from_numpy(self._checksums),
            "network": network,
            "network_share": float(self.network_share),
            **self._state(),
        }

    @classmethod
    def from_state(
        cls, encoder: Encoder, schema: Schema | None, state: Mapping[str, Any], mapper: Mapper
    ) -> Self:
        head = cls(encoder, task_named(state["task"]), tuple(state["names"]), mapper)
        return head.load_state_dict(state)

    def load_state_dict(self, state: Mapping[str, Any]) -> Self:
        """Restore a fit. The head must have the same encoder, task and names."""
        self.summary, self.network_share = str(state["summary"]), float(state["network_share"])
        self._signature = state["signature"].cpu().numpy()
        self._checksums = state["checksums"].cpu().numpy()
        self.network = None
        if saved := state["network"]:
            if (backbone := backbone_of(self.encoder)) is None:
                raise InputError("A fine-tuned head needs the PLanTS model that it came from.")
            self.network = self.network_class(backbone, len(self.names), max(1, int(saved["span"])))
            self.network.load_state_dict(saved["weights"])
            self.network.eval()  # for good, or one thread could undo it while another answers
        self._load(state)
        return self

    def _embedded_wave(self) -> np.ndarray:
        """Nothing is known of what another encoder accepts, so it is shown no made-up series."""
        if (backbone := backbone_of(self.encoder)) is None:
            return np.empty(0, np.float32)
        mean, deviation = self._channel_scale()
        phases = np.arange(_SIGNATURE_STEPS)[:, None] / 2 + np.arange(len(mean))
        return step_embeddings(backbone, mean + deviation * np.sin(phases))[-1].copy()

    @abstractmethod
    def _fit(self, train: Split, val: Split | None, tuned: Tuned | None) -> None: ...

    @abstractmethod
    def _channel_scale(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the deviation of each raw channel."""

    @abstractmethod
    def _state(self) -> dict[str, Any]: ...

    @abstractmethod
    def _load(self, state: Mapping[str, Any]) -> None: ...


def _checksums(split: Split) -> np.ndarray:
    rounded = (np.asarray(split.series[index], np.float32) for index in range(len(split)))
    digests = [blake2b(values.tobytes(), digest_size=8).digest() for values in rounded]
    return np.frombuffer(b"".join(digests), np.int64).copy()


def _is_finite(network: TunedNetwork) -> bool:
    return all(bool(value.isfinite().all()) for value in network.state_dict().values())
