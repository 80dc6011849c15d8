"""What every task's head does: give the table of answers, and be saved and restored."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np
from torch import nn

from plants_lightning.data import Schema, Split
from plants_lightning.distributed import Mapper
from plants_lightning.errors import InputError
from plants_lightning.features.encoding import Encoder
from plants_lightning.storage.output_tables import OutputTable

# Heads in checkpoints of formats 1 and 2 may state no kind. The first of these keys tells it.
_KIND_BY_KEY = {
    "costs": "state_answers",
    "signature": "series_answers",
    "levels": "series_readout",
    "finder": "found_states",
    "labelled": "state_readout",
    "centres": "clusters",
    "panel": "forecasts",
    "correction": "forecast_readout",
    "score": "anomaly_readout",
    "normal": "alarms",
}


class Head(ABC):
    """All that answers need besides the encoder. It reads no training data and needs no Trainer."""

    saved_as: ClassVar[str]
    """The `kind` that its saved state gives."""

    @abstractmethod
    def tables(self, split: Split) -> Iterable[OutputTable]:
        """The answers for new data, as the pieces of the table that `--answers` writes."""

    @abstractmethod
    def state_dict(self) -> dict[str, Any]:
        """The fit and its kind, as tensors and plain values."""

    @classmethod
    @abstractmethod
    def from_state(
        cls, encoder: Encoder, schema: Schema | None, state: Mapping[str, Any], mapper: Mapper
    ) -> Self:
        """The inverse of `state_dict`, for the same encoder and the schema of its training data."""

    @classmethod
    def settings(cls) -> list[str]:
        """The names of the choices that may change after the fit, as the probe has them."""
        return []

    def exportable(self) -> tuple[nn.Module, dict[str, Any]]:
        """A traceable copy on the CPU, from a raw batch to named answers, and its metadata.

        Raises:
            InputError: If answers of this kind cannot be exported.
        """
        raise InputError(
            f"This {type(self).__name__} cannot be exported. Only a SeriesAnswers can: the usual "
            "head for the classes, label sets or numbers of whole series. To export embeddings, "
            "give predictor.model."
        )


@dataclass
class SchemaHead(Head):
    """A head that takes its names from the schema. The fields of a subclass are its settings."""

    encoder: Encoder
    schema: Schema
    mapper: Mapper

    def state_dict(self) -> dict[str, Any]:
        chosen = {name: np.asarray(getattr(self, name)).tolist() for name in self.settings()}
        return {"kind": self.saved_as, **chosen, **self._state()}

    @classmethod
    def from_state(
        cls, encoder: Encoder, schema: Schema | None, state: Mapping[str, Any], mapper: Mapper
    ) -> Self:
        if schema is None or not set(cls.settings()) <= state.keys():
            raise InputError(
                f"This head of the kind {cls.saved_as!r} needs settings that its checkpoint "
                "holds. Open that with plants_lightning.load."
            )
        head = cls(encoder, schema, mapper, **{name: state[name] for name in cls.settings()})
        head._load(state)
        return head

    @classmethod
    def settings(cls) -> list[str]:
        return [field.name for field in fields(cls)[len(fields(SchemaHead)) :]]

    @abstractmethod
    def _state(self) -> dict[str, Any]: ...

    @abstractmethod
    def _load(self, state: Mapping[str, Any]) -> None: ...


def kind_of(state: object) -> str | None:
    """Which head a saved state is of; None if it is not one of ours."""
    if not isinstance(state, Mapping):
        return None
    told = (kind for key, kind in _KIND_BY_KEY.items() if key in state)
    return state.get("kind") or next(told, None)


def restore(
    heads: Iterable[type[Head]],
    encoder: Encoder,
    schema: Schema | None,
    state: Mapping[str, Any],
    mapper: Mapper,
    probe: object = None,
) -> Head:
    """Rebuild the one of `heads` that a state is of. A probe's settings replace the saved ones.

    Raises:
        InputError: If it is of another kind or, as a stranger's may be, damaged.
    """
    kind = kind_of(state)
    head = next((head for head in heads if head.saved_as == kind), None)
    if head is None:
        raise InputError(
            f"The saved head is of no kind that is known here ({kind!r:.60}). It may be another "
            "probe's, or of a later release."
        )
    settings = {name: getattr(probe, name) for name in head.settings() if probe}
    try:
        return head.from_state(encoder, schema, {**state, **settings}, mapper)
    except (AttributeError, LookupError, RuntimeError, TypeError) as error:
        raise InputError(
            f"The saved head is damaged, or belongs to another model ({error!r:.200}). Fit again."
        ) from error
