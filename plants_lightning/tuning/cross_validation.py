"""Cross-validation of the answers: a fold's labels reach neither its fine-tuning nor its head."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from plants_lightning.data import Schema, Split, SplitName
from plants_lightning.data.split import require
from plants_lightning.errors import InputError, check_count
from plants_lightning.module import PLanTS
from plants_lightning.storage.output_tables import OutputTable
from plants_lightning.tasks import LabelKind
from plants_lightning.tasks.report import Report
from plants_lightning.tasks.supervised.comparison import ComparingEvaluation, Comparison
from plants_lightning.tasks.supervised.folds import fold_numbers, whole_units
from plants_lightning.tasks.supervised.head import Answers

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Fold:
    """A `SplitSource` whose test split is one fold, with what fine-tuning asks of a datamodule."""

    schema: Schema
    splits: dict[str, Split | None]
    batch_size: int
    crop_length: int | None

    def split(self, name: SplitName) -> Split | None:
        """A split by name."""
        return self.splits.get(name)


def check_folds(probe: Any, data: Any, count: int) -> ComparingEvaluation:
    """The probe; an `InputError` unless it and the data allow this many folds."""
    check_count("--folds", count, 2)
    train = require(data, "train")
    is_ours = isinstance(probe, ComparingEvaluation) and probe.is_built_in
    if not is_ours or train.labels is None or not whole_units(train, probe.label_kind):
        raise InputError(
            "--folds needs classes, label sets, targets or states, and the task's own probe."
        )
    units = whole_units(train, probe.label_kind)
    if len(units) < count and (train.groups is not None or not probe.label_kind.per_step):
        what = "series" if train.groups is None else "groups"
        raise InputError(f"--folds is {count}, but only {len(units)} {what} have labels.")
    return cast(ComparingEvaluation, probe)


def cross_validate(
    model: PLanTS,
    data: Any,
    probe: ComparingEvaluation,
    count: int,
    tuned_head: Callable[[Fold], Any] | None,
) -> Report:
    """The scores of all the folds' answers together, with their intervals and controls.

    Args:
        model: Pretrained on the training split of `data`, which the folds divide.
        data: A datamodule.
        probe: As `check_folds` returns it.
        count: The number of folds.
        tuned_head: Fine-tunes on a fold's training split and fits the head; None for frozen ones.
    """
    kind, whole = probe.label_kind, require(data, "train", labelled=True)
    folds = fold_numbers(whole, kind, count, enough=count)
    labelled = np.flatnonzero([(numbers >= 0).any() for numbers in folds])
    untrained = model.untrained() if probe.controls else None
    parts = []
    for number in range(count):
        logger.info("Fold %d of %d.", number + 1, count)
        held = [numbers == number for numbers in folds]
        if not len(tested := np.flatnonzero([flags.any() for flags in held])):
            continue
        train = _without_labels(whole, kind, held)
        test = _without_labels(whole, kind, [~flags for flags in held]).take(tested)
        splits = {"train": train, "val": data.split("val"), "test": test}
        fold = Fold(data.schema, splits, data.batch_size, data.crop_length)
        found = probe.compare(model, untrained, fold, tuned_head and tuned_head(fold))
        parts.append((np.searchsorted(labelled, tested), [held[i] for i in tested], found))

    joined = Comparison(is_fine_tuned=any(found.is_fine_tuned for *_, found in parts))
    report = Report()
    for prefix, heading in parts[0][2].headings.items():
        each = [(rows, flags, found.answers[prefix]) for rows, flags, found in parts]
        joined.add(prefix, heading, _joined(whole.take(labelled), kind, each))
    probe.add_comparison(report, joined, f"{count} folds")
    report.tables["folds"] = [_scores_by_fold(probe, [found for *_, found in parts])]
    units = len(whole_units(whole, kind))
    what = "whole groups" if whole.groups is not None else "whole series"
    report.notes.append(
        f"The folds are {what if units >= count else 'stretches of time'}. Pretraining saw the "
        "values of every fold, and no labels. Fine-tuning and the head saw none of a fold's labels."
    )
    return report


def _without_labels(split: Split, kind: LabelKind, hidden: list[np.ndarray]) -> Split:
    assert split.labels is not None
    if kind.per_step:
        labels: Any = [np.array(steps) for steps in split.labels]
        for steps, flags in zip(labels, hidden, strict=True):
            steps[flags] = kind.unknown
    else:
        labels = np.array(split.labels)
        labels[np.concatenate(hidden)] = kind.unknown
    return replace(split, labels=labels)


def _joined(
    split: Split, kind: LabelKind, parts: list[tuple[np.ndarray, list[np.ndarray], Answers]]
) -> Answers:
    """Each case's answer from the fold that held it out. A part has its rows, and their flags."""

    def gathered(field: str) -> Any:
        found: dict[int, np.ndarray] = {}
        for rows, flags, answers in parts:
            if (given := getattr(answers, field)) is None:
                return None
            for row, held, values in zip(rows.tolist(), flags, given, strict=True):
                if row in found:  # its steps lie in several folds
                    found[row][held] = values[held]
                else:
                    found[row] = np.array(values)
        ordered = [found[row] for row in range(len(split))]
        return ordered if kind.per_step else np.array(ordered)

    return Answers(split, parts[0][2].names, gathered("predictions"), gathered("values"))


def _scores_by_fold(probe: ComparingEvaluation, folds: list[Comparison]) -> OutputTable:
    scores = [probe.answer_scores(found.answers[""]) for found in folds]
    columns = {name: [each.get(name, np.nan) for each in scores] for name in probe.answer_rows}
    return {"fold": np.arange(1, len(folds) + 1), **columns}
