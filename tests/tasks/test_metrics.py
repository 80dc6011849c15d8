import numpy as np
import pytest
from sklearn.metrics import average_precision_score, roc_auc_score

from plants_lightning.tasks import metrics
from plants_lightning.tasks.anomaly.metrics import alarm_scores, ranking_scores
from plants_lightning.tasks.series.metrics import multilabel_scores


def test_metrics_equal_scikit_learn():
    generator = np.random.default_rng(0)
    truth, scores = generator.integers(0, 2, (200, 3)), generator.random((200, 3))
    truth[:, 2] = 0
    assert multilabel_scores(scores, truth)["auroc"] == pytest.approx(
        roc_auc_score(truth[:, :2], scores[:, :2])
    )
    ranked = ranking_scores(1e4 * scores[:, 0], truth[:, 0], vus=False)
    assert ranked["average_precision"] == pytest.approx(
        average_precision_score(truth[:, 0], scores[:, 0])
    )
    assert metrics.accuracy(np.array([0, 1, 1]), np.array([0, -1, 0]), 2) == 0.5


@pytest.mark.usefixtures("real_sizes")
def test_vus_pr_is_aeons_up_to_a_buffer_of_100():
    from aeon.benchmarking.metrics.anomaly_detection import range_pr_vus_score

    truth = (np.arange(1500) % 600 > 560).astype(int)
    scores = truth + np.random.default_rng(0).normal(size=1500)
    expected = range_pr_vus_score(truth, scores, max_buffer_size=100)
    assert ranking_scores(scores, truth, vus=True)["vus_pr"] == pytest.approx(expected, abs=0.005)


def test_a_segment_counts_as_found_only_within_the_delay():
    truth = np.array([0, 1, 1, 1, 0, 1, 1, 1])
    alarms = np.array([1, 0, 1, 0, 0, 0, 0, 1], bool)
    expected = {"precision": 3 / 4, "recall": 1 / 2, "f1": 0.6, "plain_f1": 4 / 9}
    expected["false_alarm_rate"] = 1 / 2
    assert alarm_scores([alarms], [truth], delay=1) == pytest.approx(expected)


def test_balanced_scores_show_a_missed_class_and_skip_absent_and_unknown_ones():
    truth = np.array([0] * 8 + [1, 1, -1])
    predicted = np.array([0] * 9 + [1, 2])
    scores = metrics.class_scores(predicted, 0.1 + 0.65 * np.eye(3)[predicted], truth)
    expected = {"accuracy": 0.9, "balanced_accuracy": 0.75, "macro_f1": (16 / 17 + 2 / 3) / 2}
    assert scores == pytest.approx(expected | {"calibration_error": 0.15}, abs=1e-6)
