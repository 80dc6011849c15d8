"""What must hold of every task's answers: units, order, the future, outliers and faulty sensors."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytest

from benchmarks.small_jobs import TASKS, cases, job, log
from tests.support import quick_fit


@dataclass
class Fitted:
    task: str
    train: pd.DataFrame
    new: pd.DataFrame
    settings: dict
    predictor: Any
    answers: pd.DataFrame

    @property
    def per_series(self):
        return "id" in self.new

    @property
    def slack(self):
        """Rounding can move a split of boosted trees."""
        return 0.1 if self.task == "step_regression" else 0


@pytest.fixture(scope="module", params=TASKS)
def fitted(request):
    train, new, settings = job(request.param)
    if request.param == "clustering":  # enough to show that they are clusters
        train = cases(90, seed=0)[train.columns]
    train["valve"], new["valve"] = 2.0, 2.0  # a channel that training never sees move
    if "horizons" in settings:
        settings = settings | {"targets": ["a"]}
    predictor = quick_fit(train, **settings)
    return Fitted(request.param, train, new, settings, predictor, predictor.predict(new))


def assert_alike(ours, theirs, tolerance=0.02):
    pd.testing.assert_frame_equal(ours, theirs, rtol=tolerance, atol=tolerance)


def test_clean_data_has_no_warning(fitted):
    assert set(fitted.answers.warning) == {""}
    assert fitted.answers.columns[-1] == "warning"


@pytest.mark.parametrize(("factor", "shift"), [(1e-3, 0), (1800, 459.67)])
def test_no_answer_depends_on_a_unit(fitted, factor, shift):
    def converted(frame):
        # A forecast's target keeps its zero, about which seasons and effects multiply.
        a = factor * frame.a + (0 if fitted.task == "forecasting" else shift * factor)
        return frame.assign(a=a, b=frame.b / factor + shift, valve=factor * (frame.valve - shift))

    new = fitted.new.assign(valve=np.where(fitted.new.index % 120 > 95, 3.0, 2.0))
    answers = quick_fit(converted(fitted.train), **fitted.settings).predict(converted(new))
    if fitted.task == "forecasting":
        answers[["a", "a_lower", "a_upper", "a_mean"]] /= factor
    assert_alike(answers, fitted.predictor.predict(new), 0.02 + fitted.slack)


def test_the_order_of_the_series_changes_no_answer(fitted):
    new = fitted.new
    if not fitted.per_series:
        other = log(len(new), seed=2)[["time", "a", "b"]].assign(valve=2.0)
        new = pd.concat([new.assign(id=0), other.assign(id=1)])
    backwards = pd.concat([rows for _, rows in new.groupby("id")][::-1])
    answers = fitted.predictor.predict(backwards).sort_values("id", kind="stable")
    assert_alike(answers.reset_index(drop=True), fitted.predictor.predict(new), 1e-3)


def test_later_data_changes_no_earlier_answer(fitted):
    """Forecasts, which start at the end, are checked from earlier origins in their own tests."""
    if fitted.task.startswith(("states", "forecasting")):
        pytest.skip("their answers look at both sides of a step, or only follow the last")
    settings = {"causal": True} if fitted.task == "anomaly" else {}
    wild = fitted.new.copy()
    wild.loc[72:, "a"] = wild.a * 1000
    wild.loc[90:, "b"] = np.nan
    earlier = fitted.predictor.predict(fitted.new[:72], **settings)
    later = fitted.predictor.predict(wild, **settings)
    assert_alike(later[: len(earlier)], earlier, 1e-3 + fitted.slack / 10)


def test_an_outlier_in_new_data_is_flagged_or_changes_little(fitted):
    new = fitted.new.copy()
    if fitted.task.startswith("states"):
        new = log(960, seed=1)[["time", "a", "b"]].assign(valve=2.0)
    before = fitted.predictor.predict(new)
    new.loc[30, "a"] = 1e6
    answers = fitted.predictor.predict(new)
    if fitted.task == "forecasting":
        assert_alike(answers, fitted.answers, 0.25)
        return
    row = 1 if fitted.per_series else 30
    assert answers.warning[answers.warning != ""].to_dict() == {row: "channel a is out of range"}
    if fitted.per_series:
        assert_alike(answers.drop(row), fitted.answers.drop(row), 1e-3)
    elif fitted.task == "anomaly":
        assert answers.alarm[30 - 8 : 30 + 8].sum() == 1
    elif fitted.task == "step_regression":
        assert ((answers.prediction - before.prediction).abs() < 0.3).mean() > 0.9
    else:
        assert (answers.prediction == before.prediction).mean() > 0.9


def test_an_outlier_in_the_training_data_changes_little(fitted):
    train = fitted.train.copy()
    train.loc[30, "a"] = 1e6
    answers = quick_fit(train, **fitted.settings).predict(fitted.new)
    if fitted.task == "forecasting":
        assert answers.a.to_numpy() == pytest.approx(fitted.answers.a, abs=0.5)
    elif fitted.task == "anomaly":
        assert answers.threshold[0] == pytest.approx(fitted.answers.threshold[0], rel=0.2)
        assert answers.score.to_numpy() == pytest.approx(fitted.answers.score, abs=0.5)
    elif fitted.task.endswith("regression"):
        assert answers.prediction.to_numpy() == pytest.approx(fitted.answers.prediction, abs=0.5)
    else:  # clusters may have other names
        codes = [pd.factorize(each.prediction)[0] for each in (answers, fitted.answers)]
        assert np.equal(*codes).mean() > 0.8


@pytest.mark.parametrize(
    ("fault", "warning"),
    [
        (lambda b: b * np.nan, "is empty"),
        (lambda b: b * 0 + 0.5, "is stuck"),
        (lambda b: b.where(b.index % 5 == 0), "is mostly missing"),
        (lambda b: b + 50, "is out of range"),
    ],
    ids=["empty", "stuck", "mostly missing", "out of range"],
)
def test_a_faulty_sensor_is_named_in_every_row_and_once_in_the_log(fitted, fault, warning, caplog):
    answers = fitted.predictor.predict(fitted.new.assign(b=fault(fitted.new.b)))
    assert set(answers.warning) == {f"channel b {warning}"}
    assert caplog.text.count(f"channel b {warning}") == 1
