import numpy as np
import pytest

from plants_lightning.tasks.anomaly.tsb_ad_volume import vus_pr, widest_buffer


@pytest.mark.parametrize(("widest", "expected"), [(0, 0.490078), (7, 0.521331), (20, 0.567138)])
def test_the_volume_is_what_the_benchmark_s_own_package_gives(widest, expected):
    truth = np.zeros(300, int)
    truth[:4] = truth[50:60] = truth[66:70] = truth[200] = truth[295:] = 1
    scores = np.round(np.sin(np.arange(300) * 1.7) + 0.8 * truth, 1)
    assert vus_pr(scores, truth, widest) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("period", "expected"), [(40, 40), (350, 125)])
def test_the_widest_buffer_is_a_likely_period_or_else_125(period, expected):
    assert widest_buffer(np.sin(2 * np.pi * np.arange(5000) / period)) == expected
