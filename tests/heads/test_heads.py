import io

import numpy as np
import pytest
import torch
from sklearn.linear_model import Ridge
from sklearn.metrics import average_precision_score, roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC

from plants_lightning import heads
from plants_lightning.data import Split
from plants_lightning.data.time_grid import future_times
from plants_lightning.errors import InputError
from plants_lightning.heads import anomaly, metrics, states
from plants_lightning.heads.baselines import RawValues
from plants_lightning.heads.classification import subsample
from plants_lightning.heads.ridge import Moments, RidgePath
from tests.support import fit, regimes, seasonal, small_model, waves

X, Y = waves(60)
NAMES = np.array(["slow", "Medium", "fast"])


@pytest.fixture(scope="module")
def model():
    fit(model := small_model(), X)
    return model


@pytest.fixture(scope="module")
def recording_model():
    fit(model := small_model(), seasonal().reshape(-1, 60, 2))
    return model


def reloaded(head, fresh):
    torch.save(head.state_dict(), buffer := io.BytesIO())
    buffer.seek(0)
    return fresh.load_state_dict(torch.load(buffer, weights_only=True))


@pytest.mark.parametrize("kind", ["svm", "linear", "knn"])
@pytest.mark.parametrize("classes", [2, 3])
def test_classifier_labels_new_series(model, kind, classes):
    (x, y), (new, truth) = waves(30, classes=classes), waves(12, classes=classes, seed=1)
    head = heads.Classifier(model, kind).fit(x, NAMES[y])
    assert head.predict(new).tolist() == NAMES[truth].tolist()
    if kind == "linear":
        assert (
            reloaded(head, heads.Classifier(model)).predict(new).tolist() == NAMES[truth].tolist()
        )


def test_svm_equals_a_plain_grid_search(model):
    generator = np.random.default_rng(0)
    features, new = generator.normal(size=(60, 5)) + Y[:, None] / 2, generator.normal(size=(200, 5))
    expected = GridSearchCV(SVC(), {"C": np.logspace(-4, 4, 9)}, cv=5).fit(features, Y).predict(new)
    head = heads.Classifier(model, "svm").fit_features(features, Y)
    np.testing.assert_array_equal(head.predict_features(new), expected)


def test_classifier_refuses_misuse(model):
    with pytest.raises(InputError, match="not fitted"):
        heads.Classifier(model).predict(X)
    with pytest.raises(InputError, match="60 series but 3 labels"):
        heads.Classifier(model).fit(X, Y[:3])
    with pytest.raises(InputError, match="two classes"):
        heads.Classifier(model).fit(X, Y * 0)


def test_subsampling_keeps_proportions_and_rare_classes():
    labels = np.repeat([0, 1, 2], [900, 99, 1])
    assert np.bincount(labels[subsample(labels, 101)]).tolist() == [90, 10, 1]


@pytest.mark.parametrize("kind", ["svm", "linear"])
def test_label_sets_with_rare_and_absent_labels(model, kind):
    def label_sets(y):
        return np.stack([y == 0, y > 0, np.arange(len(y)) == 5, y < 0], axis=1).astype(int)

    new, truth = waves(12, seed=1)
    head = heads.MultiLabelClassifier(model, kind).fit(X, label_sets(Y))
    predicted = reloaded(head, heads.MultiLabelClassifier(model, kind)).predict(new)
    np.testing.assert_array_equal(predicted[:, [0, 1, 3]], label_sets(truth)[:, [0, 1, 3]])


def test_calibration_scores_are_held_out(model):
    """In-sample scores of random labels would make the probabilities confident."""
    generator = np.random.default_rng(0)
    features, labels = generator.normal(size=(80, 400)), generator.integers(0, 2, (80, 2))
    head = heads.MultiLabelClassifier(model).fit_features(features, labels)
    assert np.abs(head.feature_probabilities(generator.normal(size=(50, 400))) - 0.5).mean() < 0.15


def test_ridge_path_equals_scikit_learn():
    generator = np.random.default_rng(0)
    x, y = generator.normal(3, 1, (50, 6)), generator.normal(size=(50, 2))
    moments = Moments.of(x[:20], y[:20]) + Moments.of(x[20:], y[20:])
    for strength in (0.1, 30):
        weights, bias = RidgePath(moments).solve(strength)
        expected = Ridge(strength).fit(x, y).predict(x)
        np.testing.assert_allclose(x @ weights + bias, expected)
        np.testing.assert_allclose(
            moments.squared_errors(weights, bias), ((expected - y) ** 2).mean(0)
        )


def forecasters(model):
    return {
        "linear": heads.LinearForecaster([4, 12]),
        "ours": heads.Forecaster(model, [4, 12]),
        "paper": heads.EmbeddingRidge(model, [4, 12]),
    }


@pytest.mark.parametrize("kind", ["linear", "ours", "paper"])
def test_forecasts_continue_the_series_in_its_units(recording_model, kind):
    x = seasonal()
    x[100:110] = np.nan
    head = reloaded(
        forecasters(recording_model)[kind].fit(x[:800]), forecasters(recording_model)[kind]
    )
    for horizon in (4, 7, 12):
        np.testing.assert_allclose(
            head.predict(x[:850], horizon),
            x[850 : 850 + horizon],
            atol=3 if kind == "paper" else 1.2,
        )


@pytest.mark.parametrize("kind", ["linear", "ours", "paper"])
def test_errors_equal_forecasting_from_each_history_alone(recording_model, kind):
    x = seasonal()
    x[890, 0] = np.nan
    head = forecasters(recording_model)[kind].fit(x[:800])
    errors = [
        (head.predict(x[: t + 1], 4) - x[t + 1 : t + 5]) / head.deviation for t in range(870, 896)
    ]
    expected = [np.nanmean(np.square(errors)), np.nanmean(np.abs(errors))]
    np.testing.assert_allclose(head.errors(Split([x], starts=[870]))[0], expected, rtol=1e-3)


def test_our_forecaster_follows_a_level_shift_and_the_paper_protocol_does_not(recording_model):
    x = seasonal(1500)
    x[850:] += 40
    errors = {
        k: h.fit(x[:800]).errors(Split([x], starts=[1300]))[1, 0]
        for k, h in forecasters(recording_model).items()
    }
    assert errors["ours"] < 0.01 < 1 < errors["paper"]


def test_a_horizon_longer_than_the_data_is_refused():
    with pytest.raises(InputError, match="too short to forecast 500"):
        heads.LinearForecaster(500).fit(seasonal())


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (["2024-01-01T22", "2024-01-01T23"], ["2024-01-02T00", "2024-01-02T01"]),
        (["2023-10-31", "2023-11-30", "2023-12-31"], ["2024-01-31", "2024-02-29"]),
    ],
)
def test_future_times(times, expected):
    np.testing.assert_array_equal(
        future_times(np.array(times, "M8[s]"), 2), np.array(expected, "M8[s]")
    )


@pytest.mark.parametrize("score", ["distance", "masked"])
def test_a_spike_scores_highest_and_raises_an_alarm(recording_model, score):
    x = seasonal()
    x[700] += 80
    x[750] = np.nan
    head = heads.AnomalyDetector(recording_model, score).fit(x[:450])
    head = reloaded(head, heads.AnomalyDetector(recording_model, score))
    scores, alarms = head.score(x), head.predict(x)
    assert np.nanargmax(scores) == 700
    assert np.flatnonzero(np.isnan(scores)).tolist() == [750]
    assert alarms[700]
    assert not alarms[450:700].any()
    np.testing.assert_allclose(head.score(x[:600]), scores[:600], atol=1e-4)


def test_the_papers_anomaly_rules_by_hand():
    np.testing.assert_allclose(anomaly._relative_excess(np.r_[np.full(21, 2.0), 5])[-2:], [0, 1.5])
    assert np.flatnonzero(anomaly.raise_alarms(np.array([2, 2, 0, 2, 2, 2, 2]), 1, 2)).tolist() == [
        0,
        3,
        6,
    ]
    np.testing.assert_allclose(anomaly.running_threshold(np.array([1.0, 3, 99])), [np.inf, 1, 6])
    truth = np.array([0, 1, 1, 1, 0, 1, 1, 1])
    alarms = np.array([1, 0, 1, 0, 0, 0, 0, 1], bool)
    expected = {"precision": 3 / 4, "recall": 1 / 2, "f1": 0.6, "plain_f1": 4 / 9}
    assert metrics.alarm_scores([alarms], [truth], delay=1) == pytest.approx(expected)


def test_metrics_equal_scikit_learn():
    generator = np.random.default_rng(0)
    truth, scores = generator.integers(0, 2, (200, 3)), generator.random((200, 3))
    truth[:, 2] = 0
    assert metrics.multilabel_scores(scores, truth)["auroc"] == pytest.approx(
        roc_auc_score(truth[:, :2], scores[:, :2])
    )
    ranked = metrics.ranking_scores(1e4 * scores[:, 0], truth[:, 0], vus=False)
    assert ranked["average_precision"] == pytest.approx(
        average_precision_score(truth[:, 0], scores[:, 0])
    )
    assert metrics.accuracy(np.array([0, 1, 1]), np.array([0, -1, 0]), 2) == 0.5


def test_vus_pr_is_aeons_up_to_a_buffer_of_100():
    from aeon.benchmarking.metrics.anomaly_detection import range_pr_vus_score

    truth = (np.arange(1500) % 600 > 560).astype(int)
    scores = truth + np.random.default_rng(0).normal(size=1500)
    expected = range_pr_vus_score(truth, scores, max_buffer_size=100)
    assert metrics.ranking_scores(scores, truth, vus=True)["vus_pr"] == pytest.approx(
        expected, abs=0.005
    )


def test_states_with_and_without_labels(model):
    (x, truth), (new, _) = regimes(), regimes(seed=1)
    head = heads.StateClassifier(model).fit([x], [np.where(np.arange(len(x)) < 500, truth, -1)])
    assert np.mean(reloaded(head, heads.StateClassifier(model)).predict(new) == truth) > 0.95
    clusters = heads.StateClusters(RawValues([x]), window=3).fit([x])
    assert len(clusters.classes) == 2
    assert metrics.cluster_agreement(clusters.predict(new), truth) > 0.9


def test_segments_and_transitions_by_hand():
    sequence = np.array([0, 0, 1, 0, 2, 2])
    assert states.segments(sequence) == [(0, 2, 0), (2, 3, 1), (3, 4, 0), (4, 6, 2)]
    assert states.transition_matrix([sequence], 3).tolist() == [[0, 0.5, 0.5], [1, 0, 0], [0, 0, 0]]
