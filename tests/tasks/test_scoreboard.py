"""The table of a test, its intervals, and its sentence on pretraining."""

import numpy as np
import pytest

from plants_lightning.data import Schema, Split
from plants_lightning.tasks.anomaly.scoring import Judged, flag_report
from plants_lightning.tasks.forecasting.panel.scores import Scores
from plants_lightning.tasks.intervals import resample, stretch_count
from plants_lightning.tasks.report import Report
from plants_lightning.tasks.scoreboard import add_scoreboard, usual_controls


def scored(name, lead, count=40):
    """Each case is `lead` above the untrained control, but for noise that sums to zero."""
    hard, noise = np.linspace(0, 9, count), np.resize([0.1, -0.1], count)
    cases = {name: hard + lead + noise, f"untrained_{name}": hard, f"baseline_{name}": hard + 1}

    def means(units):
        return {key: values[units].mean() for key, values in cases.items()}

    report = Report(means(np.arange(count)))
    resampled = resample(means, count, "series")
    add_scoreboard(report, {name: "", "absent": ""}, usual_controls("naive"), resampled)
    return report


@pytest.mark.parametrize(
    ("name", "lead", "verdict"),
    [
        ("answer_accuracy", 0.2, "helped"),
        ("answer_accuracy", -0.2, "made the answers worse"),
        ("answer_accuracy", 0.01, "made no clear difference"),
        ("answer_rmse", -0.2, "helped"),
        ("answer_mase", 0.2, "made the answers worse"),
        ("answer_gap_error", -0.2, "helped"),
    ],
)
def test_the_verdict_follows_the_paired_lead_in_the_scores_direction(name, lead, verdict):
    report = scored(name, lead)
    assert f"Pretraining {verdict} on this test." in report.headline
    assert report.metrics[f"{name}_upper"] - report.metrics[f"{name}_lower"] > 5 * abs(lead)
    (intervals,) = report.tables["intervals"]
    assert intervals["minus"].tolist() == ["", "untrained", "naive"]
    np.testing.assert_allclose(intervals["value"], [4.5 + lead, lead, lead - 1])
    assert report.headline[3].startswith(f"  {name} minus untrained: {lead:+} (")


def test_the_table_has_the_interval_between_the_score_and_its_controls():
    report = scored("answer_accuracy", 0.2)
    lower, upper = (
        f"{report.metrics[f'answer_accuracy_{side}']:.3f}" for side in ("lower", "upper")
    )
    assert [line.split() for line in report.headline[0].splitlines()] == [
        ["answers", "model", "95%", "interval", "untrained", "naive"],
        ["answer_accuracy", "4.700", lower, "to", upper, "4.500", "5.500"],
    ]


def test_too_few_cases_give_no_interval_and_no_verdict():
    report = scored("answer_accuracy", 3.0, count=4)
    assert "interval" not in report.headline[0] and "intervals" not in report.tables
    assert report.headline[2:] == [
        "Without an interval, this test cannot tell whether pretraining helped."
    ]


@pytest.mark.parametrize("halves", [False, True])
def test_the_interval_of_a_mean_is_two_standard_errors_each_way(halves):
    values = np.random.default_rng(0).normal(size=400)
    resampled = resample(lambda units: {"mean": values[units].mean()}, 400, "series", halves)
    expected = values.mean() + np.array([-1.96, 1.96]) * values.std() / 20
    np.testing.assert_allclose(resampled.interval("mean"), expected, atol=0.025)


@pytest.mark.parametrize(
    ("lengths", "count"), [([400], 8), ([100, 9000], 20), ([200], 1), ([400] * 5, 1)]
)
def test_only_a_few_long_series_are_cut_into_stretches(lengths, count):
    assert stretch_count(np.array(lengths), 48) == count


def test_alarms_are_resampled_by_the_series_that_have_anomalies():
    flags = [np.arange(50) // 10 == 3] * 6 + [np.zeros(50, bool)]
    steps, right = slice(0, 50), [each.astype(float) for each in flags]
    scores = {"": [*right[:5], -right[5], right[6]], "untrained_": [-each for each in right]}
    found = {
        prefix: [Judged(steps, x, x > 0, np.zeros(50)) for x in each]
        for prefix, each in scores.items()
    }
    test = Split([np.zeros((50, 1))] * 7, [each.astype(int) for each in flags])
    schema, rows = Schema("anomaly", ("x",)), {"average_precision": ""}
    report = flag_report(found, test, schema, False, rows, "raw")
    assert report.metrics["average_precision"] == pytest.approx((5 + 0.2) / 6)
    assert report.metrics["average_precision_upper"] == 1
    assert 0.4 < report.metrics["average_precision_lower"] < 0.8
    assert {
        "Pretraining helped on this test.",
        "The intervals are from resamples of 6 series.",
    } < set(report.headline)


@pytest.mark.parametrize(("series", "stretches"), [(6, 1), (1, 6)])
def test_a_resample_of_forecasts_counts_what_was_drawn(series, stretches):
    sums = np.ones((series, 1, stretches, 6, 1))  # one value each, whose error is its number
    sums[:, 0, :, 2, 0] = np.arange(6).reshape(series, stretches)
    scores = Scores.of(sums, np.full((series, 1), 2.0))
    assert scores.units[0] == 6 and scores.overall(np.ones(1))["mase"] == 1.25
    assert scores.take(np.array([5, 5, 2])).overall(np.ones(1))["mase"] == 2
