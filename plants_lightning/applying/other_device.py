"""Fitting a head anew for a device that lacks some channels or has a lower rate, and its cost."""

import logging
from dataclasses import dataclass, replace
from typing import Any

from plants_lightning.data import Schema, Split, SplitName, SplitSource
from plants_lightning.data.shortfall import Shortfall
from plants_lightning.errors import InputError
from plants_lightning.features.encoding import Encoder
from plants_lightning.progress import ongoing
from plants_lightning.tasks.evaluation import Evaluation
from plants_lightning.tasks.supervised.comparison import ComparingEvaluation

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _AsRecordedBy:
    """The data as a device with this shortfall would have given it."""

    data: SplitSource
    shortfall: Shortfall

    @property
    def schema(self) -> Schema:
        return self.data.schema

    def split(self, name: SplitName) -> Split | None:
        split = self.data.split(name)
        return split and replace(split, series=list(map(self.shortfall.imposed, split.series)))


def head_for(
    shortfall: Shortfall, probe: Evaluation, encoder: Encoder, training: SplitSource | None
) -> dict[str, Any]:
    """The state of the head that is to answer: a new one, if the `training` data is at hand.

    Raises:
        InputError: If the task is not one that learns from labels.
    """
    if not isinstance(probe, ComparingEvaluation) or not probe.is_built_in:
        raise InputError(
            "--data.other_device is for answers that are learned from labels. Fit a model on "
            "this device's data."
        )
    if training is None:
        logger.warning(
            "The saved head answers as it is. It has never met such data, and may be far less "
            "accurate than in its test."
        )
        return dict(probe.head)
    reduced = _AsRecordedBy(training, shortfall)
    with ongoing("Fitting the head for this device"):
        head = probe.frozen_head(encoder, reduced)
        cost = "The run has no test split to show what that costs."
        if (test := training.split("test")) and test.labels is not None:
            saved = probe.restored_head(encoder, training.schema)
            before = probe.answer_scores(probe.test_answers_of(saved, training))
            after = probe.answer_scores(probe.test_answers_of(head, reduced))
            for name in list(before)[:1]:
                cost = f"The {name} on the run's test split goes from {before[name]:.3g} to "
                cost += f"{after[name]:.3g}."
    logger.warning("The head was fitted anew, on the training data as this device has it. %s", cost)
    return dict(head.state_dict())
