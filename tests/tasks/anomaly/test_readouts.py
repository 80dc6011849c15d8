import numpy as np
import pytest

from plants_lightning import heads
from plants_lightning.tasks.anomaly import readouts as anomaly
from tests.support import seasonal
from tests.tasks.helpers import reloaded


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


def test_a_score_is_relative_to_the_21_before_it():
    scores = np.append(np.full(21, 2.0), 5)
    np.testing.assert_allclose(anomaly._relative_excess(scores)[-2:], [0, 1.5])


def test_an_alarm_soon_after_another_is_dropped():
    alarms = anomaly.raise_alarms(np.array([2, 2, 0, 2, 2, 2, 2]), threshold=1, delay=2)
    assert np.flatnonzero(alarms).tolist() == [0, 3, 6]


def test_the_running_threshold_uses_earlier_scores_alone():
    np.testing.assert_allclose(anomaly.running_threshold(np.array([1.0, 3, 99])), [np.inf, 1, 6])
