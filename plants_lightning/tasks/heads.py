"""Making and restoring a head, whatever its task."""

from collections.abc import Mapping
from typing import Any

from plants_lightning.data import Schema
from plants_lightning.distributed import Mapper
from plants_lightning.features.encoding import Encoder

from . import task_named
from .anomaly.head import AlarmHead, AnomalyReadoutHead
from .clustering.head import ClusterHead
from .forecasting.head import ForecastHead, ForecastReadoutHead
from .head import Head, restore
from .imputation.head import ImputationHead
from .series.head import SeriesAnswers, SeriesReadoutHead
from .states.head import FoundStatesHead, StateAnswers, StateReadoutHead
from .step_regression.head import StepRegressionHead
from .supervised.head import AnswerHead, output_names

_HEADS: tuple[type[Head], ...] = (
    SeriesAnswers,
    SeriesReadoutHead,
    StateAnswers,
    FoundStatesHead,
    StateReadoutHead,
    StepRegressionHead,
    ClusterHead,
    ForecastHead,
    ForecastReadoutHead,
    ImputationHead,
    AlarmHead,
    AnomalyReadoutHead,
)


def answer_head(
    encoder: Encoder, schema: Schema, mapper: Mapper = map, window: int | None = None
) -> AnswerHead:
    """An unfitted head for the task of `schema`. `window` is that of `StateAnswers`."""
    task, names = task_named(schema.task), output_names(schema)
    if task.labels_per_step:
        return StateAnswers(encoder, task, names, mapper, window)
    return SeriesAnswers(encoder, task, names, mapper)


def restored_head(encoder: Encoder, state: Mapping[str, Any], mapper: Mapper = map) -> Any:
    """The head that a head's or a probe's `state_dict` described: an `AnswerHead` for labels.

    The head of any task has `tables(split)`. To open a checkpoint, `plants_lightning.load` is
    simpler.

    Raises:
        InputError: If the state holds no head of ours or, as a stranger's may be, is damaged.
    """
    if isinstance(state, Mapping) and "head" in state:
        state = state["head"]
    return restore(_HEADS, encoder, getattr(encoder, "schema", None), state, mapper)
