"""The heads that give the best answers from labels, with or without a fine-tuned network."""

from collections.abc import Mapping
from typing import Any

from plants_lightning.data import Schema
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError
from plants_lightning.heads.features import Encoder
from plants_lightning.tasks import task_named

from .base import AnswerHead, Tuned, output_names
from .series import SeriesAnswers
from .states import StateAnswers

__all__ = ["AnswerHead", "Tuned", "answer_head", "is_answer_head", "restored_head"]


def answer_head(
    encoder: Encoder, schema: Schema, mapper: Mapper = map, window: int | None = None
) -> AnswerHead:
    """An unfitted head for the task of `schema`. `window` is that of `StateAnswers`."""
    return _head(encoder, schema.task, output_names(schema), mapper, window)


def is_answer_head(state: Mapping[str, Any] | None) -> bool:
    """Whether a probe's saved head is an `AnswerHead`, and not one of the plainer heads."""
    return isinstance(state, Mapping) and "signature" in state


def restored_head(encoder: Encoder, state: Mapping[str, Any], mapper: Mapper = map) -> AnswerHead:
    """The head that `state_dict` described. It may be a stranger's: damage raises `InputError`."""
    try:
        head = _head(encoder, state["task"], tuple(state["names"]), mapper, None)
        return head.load_state_dict(state)
    except (AttributeError, LookupError, RuntimeError, TypeError) as error:
        raise InputError(
            f"The saved head is damaged, or belongs to another model ({error!r:.200}). Fit again."
        ) from error


def _head(
    encoder: Encoder, task: str, names: tuple[str, ...], mapper: Mapper, window: int | None
) -> AnswerHead:
    record = task_named(task)
    if record.labels_per_step:
        return StateAnswers(encoder, record, names, mapper, window)
    return SeriesAnswers(encoder, record, names, mapper)
