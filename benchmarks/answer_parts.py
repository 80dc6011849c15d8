"""The answers of a finished run, with one of their parts left out at a time."""

from pathlib import Path
from typing import Any
from unittest.mock import patch

import torch
import yaml
from lightning import Trainer
from lightning.pytorch.cli import instantiate_class

from plants_lightning import FineTuner, PLanTS
from plants_lightning.answers import AnswerHead
from plants_lightning.callbacks import PROBES
from plants_lightning.callbacks.task_probes import LabelledProbe
from plants_lightning.features.pooling import LevelPooler
from plants_lightning.storage.checkpoints import read_checkpoint
from plants_lightning.tasks import LabelSet, Tuning
from plants_lightning.tasks.heads import answer_head, restored_head
from plants_lightning.tasks.series.head import SeriesAnswers
from plants_lightning.tasks.states.head import StateAnswers
from plants_lightning.tasks.supervised.head import Answers
from plants_lightning.training.defaults import precision_for
from plants_lightning.tuning.recipe import usual_steps

from .comparisons import newest

PARTS = (
    "no network scores",
    "no variations",
    "one price for all changes of state",
    "no smoothing",
    "no fine-tuning",
    "no fine-tuning or borrowing among rare labels",
    "no fine-tuning or differences",
    "no fine-tuning or random filters",
    "random filters alone",
)


class _SomeViews(SeriesAnswers):
    """A frozen head on those of its views that `views` names."""

    views: tuple[str, ...]

    def _new_poolers(self, network: Any) -> list[LevelPooler]:
        encoders = {"values": self.encoder, "differences": self._changes, "filters": self._filters}
        return [LevelPooler(encoders[view]) for view in self.views]  # type: ignore[arg-type]


_VIEWS = {
    "no fine-tuning or differences": ("values", "filters"),
    "no fine-tuning or random filters": ("values", "differences"),
    "random filters alone": ("filters",),
}


def without_each_part(runs: Path) -> dict[str, float]:
    """The main score of the answers on the test split, by the part of `PARTS` that they lack."""
    path = newest(runs, "*/last.ckpt")
    model = PLanTS.load_from_checkpoint(path)
    data = instantiate_class((), yaml.safe_load(path.with_name("config.yaml").read_text())["data"])
    train, val, test = data.require("train"), data.split("val"), data.require("test")
    probe = PROBES[data.schema.task]()
    assert isinstance(probe, LabelledProbe)
    saved = read_checkpoint(path)["callbacks"][probe.state_key]["head"]

    heads: dict[str, AnswerHead] = {"no network scores": restored_head(model, saved)}
    heads["no network scores"].network_share = 0.0
    heads["no variations"] = _without_variations(model, data)
    frozen = heads["no fine-tuning"] = answer_head(model, data.schema).fit(train, val)
    if isinstance(frozen, StateAnswers):
        one_price = 1 - torch.eye(len(frozen.names), dtype=torch.float64)
        heads["one price for all changes of state"] = restored_head(
            model, saved | {"costs": one_price}
        )
        heads["no smoothing"] = restored_head(model, saved | {"penalty": 0.0})
    else:
        for part, views in _VIEWS.items():
            head = _SomeViews(model, frozen.task, frozen.names)
            head.views = views
            heads[part] = head.fit(train, val)
    if isinstance(frozen.kind, LabelSet):
        with patch("plants_lightning.linear.platt_scaling._BORROWED_SLOPE", 0.0):
            alone = answer_head(model, data.schema).fit(train, val)
        heads["no fine-tuning or borrowing among rare labels"] = alone

    main_score = next(iter(probe.answer_rows))
    return {
        part: probe.answer_scores(Answers(test, head.names, *head.answer(test.series)))[main_score]
        for part, head in heads.items()
    }


def _without_variations(model: PLanTS, data: Any) -> AnswerHead:
    head = answer_head(model, data.schema)
    head.tuning = Tuning(head.tuning.crop_length, head.tuning.network_share)
    tuner = FineTuner(model, data)
    tuner._tuning = head.tuning
    hardware: dict[str, Any] = {"accelerator": "cpu", "precision": precision_for("cpu")}
    Trainer(max_steps=usual_steps(model, tuner), barebones=True, **hardware).fit(tuner)
    return head.fit(data.require("train"), data.split("val"), tuner.outcome())
