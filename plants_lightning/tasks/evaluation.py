"""What a probe asks of a task: its scores, and the head that gives its answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar

from plants_lightning.data import Schema, Split, SplitSource
from plants_lightning.data.steps import observed_rows
from plants_lightning.distributed import Mapper, shared_map
from plants_lightning.errors import InputError
from plants_lightning.features.encoding import Encoder
from plants_lightning.inference.base_network import is_folded
from plants_lightning.storage.output_tables import OutputTable

from .head import Head, SchemaHead, restore
from .report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Answerer = Callable[[Split], Iterable[OutputTable]]
VALIDATION_CASES = 500
_VALIDATION_STEPS = 100_000
LEAST_VALIDATION_STEPS = 256


class Evaluation(ABC):
    """How one task is scored and answered. A `Probe` adds when, and where the results go.

    Every rank runs every method, sharing out the encoding.

    Attributes:
        task: The one that it scores.
        baseline: What its simple control is called in the printed table.
        rows: The metrics in that table, each with a few words on its meaning.
        heads: The kinds of saved head that it can answer with.
        base_head: The one with which the base model answers, if it can.
    """

    task: ClassVar[str]
    baseline: ClassVar[str]
    heads: ClassVar[tuple[type[Head], ...]] = ()
    base_head: ClassVar[type[SchemaHead] | None] = None
    rows: dict[str, str]
    controls: bool
    print_readouts: bool
    summary: Any
    head: Any

    @abstractmethod
    def validate(self, encoder: Encoder, data: SplitSource) -> dict[str, float]:
        """Cheap scores that never touch the test split; none if the data allows none."""

    @abstractmethod
    def validate_baseline(self, data: SplitSource) -> dict[str, float]:
        """The same scores for the simple baseline."""

    @abstractmethod
    def test(self, encoder: Encoder, untrained: Encoder | None, data: SplitSource) -> Report:
        """Fit on the training split and score the test split."""

    @abstractmethod
    def fit_head(self, encoder: Encoder, data: SplitSource) -> dict[str, Any]:
        """The state of the head that gives answers, as tensors and plain values."""

    def answers(self, encoder: Encoder, split: Split, schema: Schema) -> Iterable[OutputTable]:
        """What the fitted head says of new data, in the user's terms."""
        return self.restored_head(encoder, schema).tables(split)

    def segments(self, answers: OutputTable) -> OutputTable:
        """A row for each run of like answers, from one of the tables that `answers` gives."""
        raise InputError(
            "Only states and --window have segments, and the alarms of AlarmProbe have events. "
            f"This model's task is {self.task}, with {type(self).__name__}."
        )

    def plot(self, split: Split, schema: Schema, answers: Iterator[OutputTable]) -> "Figure":
        """The series with what `answers` gave for them. It need not take every table."""
        raise InputError(
            f"Only answers over time are drawn, and the task is {self.task}. To draw classes or "
            "numbers, add --window or --explain."
        )

    def check_task(self, task: str) -> None:
        """Raise an `InputError` unless this probe scores `task`."""
        if task != self.task:
            raise InputError(f"{type(self).__name__} is for {self.task}, but the task is {task}.")

    @property
    def is_built_in(self) -> bool:
        """False for a user's subclass, which may answer in its own way."""
        return type(self).__module__.startswith("plants_lightning.")

    def answerer(self, encoder: Encoder, schema: Schema, mapper: Mapper = map) -> Answerer:
        """`answers` for call after call, with the head restored only once."""
        if self.is_built_in:
            return self.restored_head(encoder, schema, mapper).tables
        return lambda split: self.answers(encoder, split, schema)

    def restored_head(self, encoder: Encoder, schema: Schema, mapper: Mapper = shared_map) -> Any:
        """The fitted head, with this probe's settings; an `InputError` if there is none."""
        if is_folded(encoder) and (head := self.base_head):
            return head(encoder, schema, mapper, **{n: getattr(self, n) for n in head.settings()})
        return restore(self.heads, encoder, schema, self._fitted_head(), mapper, probe=self)

    def _fitted_head(self) -> dict[str, Any]:
        if self.head is None:
            raise InputError(
                "No head has been fitted. Use a checkpoint saved after the fit has ended, by "
                "trainer.save_checkpoint or the LastCheckpoint callback."
            )
        return self.head


def validation_steps(cases: int) -> int:
    """How many steps of each series a probe reads during training, of this many series."""
    return max(LEAST_VALIDATION_STEPS, _VALIDATION_STEPS // min(cases, VALIDATION_CASES))


def beginnings(split: Split, steps: int) -> Split:
    """Few enough timesteps to encode during training: long series give their start alone."""
    starts = []
    for values in split.series:
        first_observed = observed_rows(values).argmax()
        starts.append(values[first_observed : first_observed + steps].copy())
    return Split(starts, split.labels)
