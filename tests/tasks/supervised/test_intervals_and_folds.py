"""The intervals of scores, the scores of each class, and cross-validation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import plants_lightning
from plants_lightning.callbacks import PROBES
from plants_lightning.data import Split
from plants_lightning.errors import InputError
from plants_lightning.tasks.report import Report
from plants_lightning.tasks.supervised.bootstrap import Resamples
from plants_lightning.tasks.supervised.comparison import Comparison
from plants_lightning.tasks.supervised.head import AnswerHead, Answers
from plants_lightning.tuning import module as tuning
from tests.support import SMALL, fit_command, regimes, waves

QUICK = {"max_steps": 2, "model_params": SMALL}


def made_up_answers(task, count=30, seed=0):
    random, steps = (
        np.random.default_rng(seed),
        (6,) if task in ("states", "step_regression") else (),
    )
    values = random.dirichlet([1, 1, 1], (count, *steps)).round(1)
    if "regression" in task:
        truth = np.where(random.random(values.shape) < 0.8, random.normal(values), np.nan)
        predictions, values = values, np.stack([values - 1, values + 1], -2) if steps else values
    elif task == "multilabel":
        truth, predictions = (random.random(values.shape) < values).astype(int), values >= 0.3
    else:
        truth, predictions = random.integers(-1, 3, (count, *steps)), values.argmax(axis=-1)
    return Answers(Split(np.zeros((count, 6, 1)), truth), ("a", "b", "c"), predictions, values)


@pytest.mark.parametrize(
    "task", ["classification", "multilabel", "regression", "states", "step_regression"]
)
def test_a_resample_scores_as_its_repeated_cases_do(task):
    probe, answers = PROBES[task](), made_up_answers(task)
    kind, split = probe.label_kind, answers.split
    resamples = Resamples.of(split, kind)
    owners = np.arange(30).repeat(6 if kind.per_step else 1)
    owners = owners[kind.known(np.concatenate(split.labels) if kind.per_step else split.labels)]
    owners, firsts = np.unique(owners, return_index=True)
    rows = owners.repeat(resamples.weights[0, resamples.units[firsts]].astype(int))
    repeated = Answers(
        split.take(rows), answers.names, answers.predictions[rows], answers.values[rows]
    )
    wanted, found = probe.answer_scores(repeated), resamples.scores(answers, kind)
    assert wanted.keys() - found.keys() <= {"calibration_error"}
    assert_allclose([each[0] for each in found.values()], [wanted[name] for name in found], 1e-5)


def scored(ours, **controls):
    report, found = Report(), Comparison({"": ours}, {"": "model"})
    for name, answers in controls.items():
        found.add(f"{name}_", name, answers)
    PROBES["classification"]().add_comparison(report, found)
    return report


def test_alike_cases_of_a_group_count_as_one_and_leads_are_paired():
    truth, said = np.zeros(400, int), (np.arange(400) >= 280).astype(int)
    answers = Answers(Split(np.zeros((400, 1, 1)), truth), ("a", "b"), said, np.eye(2)[said])
    grouped = replace(
        answers, split=replace(answers.split, groups=[*map(str, np.arange(400) // 20)])
    )
    for each, cases in ((answers, 400), (grouped, 20)):
        report = scored(each, same=each)
        width = report.metrics["answer_accuracy_upper"] - report.metrics["answer_accuracy_lower"]
        assert width == pytest.approx(2 * 1.96 * np.sqrt(0.7 * 0.3 / cases), rel=0.15)
        table = pd.DataFrame(report.tables["intervals"][0]).set_index("minus")
        assert not table.loc["same", ["value", "lower", "upper"]].to_numpy().any()


def test_each_class_is_scored_against_the_rest():
    truth, said = np.array([0, 0, 0, 0, 1, 1, -1]), np.array([0, 0, 0, 1, 1, 0, 2])
    answers = Answers(Split(np.zeros((7, 1, 1)), truth), ("a", "b", "c"), said, np.eye(3)[said])
    table = pd.DataFrame(scored(answers).tables["scores_by_class"][0]).set_index("class")
    assert_allclose(table, [[4, 0.75, 0.5, 0.75], [2, 0.5, 0.75, 0.5], [0, np.nan, 1, np.nan]])


def test_no_label_of_a_fold_reaches_its_fine_tuning_or_its_head(tmp_path, monkeypatch, capsys):
    x, y = waves(36)
    frame = pd.DataFrame(x.reshape(-1, 2), columns=["u", "v"])
    frame = frame.assign(id=np.arange(36).repeat(40), label=y.repeat(40), person=frame.index // 240)
    frame.to_csv(tmp_path / "data.csv", index=False)
    seen, lessons_of, fit = [], tuning.lessons_of, AnswerHead.fit

    def note(train):
        seen.append(
            {group for group, label in zip(train.groups, train.labels, strict=True) if label >= 0}
        )
        return train

    monkeypatch.setattr(tuning, "lessons_of", lambda train, *more: lessons_of(note(train), *more))
    monkeypatch.setattr(AnswerHead, "fit", lambda head, train, *more: fit(head, note(train), *more))
    run = fit_command(tmp_path, tmp_path / "data.csv", "--data.group_column=person", "--folds=3")
    everyone, folder = {*"012345"}, run.parent / "folds"
    assert seen[:2] == [everyone] * 2  # the run's own head learns from all
    held = [everyone - groups for groups in seen[2:]]
    assert held == [held[3 * (call // 3)] for call in range(9)]  # with the untrained control
    assert sorted(group for groups in held[::3] for group in groups) == sorted(everyone)

    answers = pd.read_csv(folder / "answers.csv")
    assert answers.id.tolist() == [*range(36)] and answers.label.tolist() == y.tolist()
    accuracy = pd.read_csv(folder / "intervals.csv").iloc[0]
    assert (
        accuracy.value == pytest.approx((answers.prediction == y).mean()) and accuracy.value > 0.9
    )
    assert pd.read_csv(folder / "folds.csv").accuracy.mean() == pytest.approx(accuracy.value)
    assert "whole groups. Pretraining saw the values of every fold" in capsys.readouterr().out


def test_random_labels_stay_at_chance():
    random = np.random.default_rng(0)
    x, y = random.normal(size=(60, 20, 1)), random.permutation(60) % 2
    predictor = plants_lightning.fit(x, y, folds=2, **QUICK)
    accuracy = predictor.fold_results["intervals"].iloc[0]
    assert accuracy.lower < 0.5 < accuracy.upper


def test_one_recording_is_divided_in_time(caplog):
    x, states = regimes()
    with caplog.at_level("INFO", "plants_lightning"):
        predictor = plants_lightning.fit([x], [states], task="states", folds=3, **QUICK)
    answers = predictor.fold_results["answers"]
    assert answers.step.tolist() == [*range(len(x))] and "stretches of time" in caplog.text
    assert (answers.prediction.astype(int) == states).mean() > 0.9


@pytest.mark.parametrize(
    ("labelled", "folds", "message"),
    [(True, 1, "at least 2"), (True, 30, "only 24 series"), (False, 3, "folds needs classes")],
)
def test_folds_that_cannot_be_made_are_refused(labelled, folds, message):
    x, y = waves()
    with pytest.raises(InputError, match=message):
        plants_lightning.fit(x, y if labelled else None, folds=folds)
