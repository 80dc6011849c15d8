import numpy as np
import pytest

from plants_lightning.errors import InputError
from plants_lightning.features.encoding import RawValues
from plants_lightning.heads import Regressor
from plants_lightning.tasks.metrics import regression_scores

LEVELS = np.random.default_rng(0).normal(size=(80, 2))
SERIES = LEVELS[:, None] + np.zeros((80, 10, 2))
RAW = RawValues(SERIES)


def test_each_target_has_its_own_cases_strength_and_digits():
    noise = np.random.default_rng(1).normal(size=80)
    targets = np.column_stack([1.7e9 + 3 * LEVELS[:, 0], -LEVELS[:, 1], noise])
    known = targets[:60].copy()
    known[::2, 1] = np.nan
    predicted = Regressor(RAW, "mean").fit(SERIES[:60], known).predict(SERIES[60:])
    assert predicted[:, :2] == pytest.approx(targets[60:, :2], abs=0.01, rel=0)
    assert predicted[:, 2].std() < 0.25


def test_a_saved_head_predicts_the_same_in_the_shape_of_its_targets():
    head = Regressor(RAW).fit(SERIES, LEVELS[:, 0])
    restored = Regressor(RAW).load_state_dict(head.state_dict())
    assert restored.predict(SERIES).shape == (80,)
    np.testing.assert_array_equal(restored.predict(SERIES), head.predict(SERIES))


@pytest.mark.parametrize(
    ("targets", "message"),
    [(["a"] * 80, "must be numbers"), ([np.inf] * 80, "finite"), ([1] + [np.nan] * 79, "two")],
)
def test_unusable_targets_are_refused(targets, message):
    with pytest.raises(InputError, match=message):
        Regressor(RAW).fit(SERIES, targets)


def test_scores_are_means_over_the_targets_without_unknown_values():
    truth = np.array([[0, 10], [2, np.nan], [4, 14]])
    scores = regression_scores(np.array([[1, 13], [1, 99], [5, 11]]), truth)
    assert scores == pytest.approx({"rmse": 2, "mae": 2, "r2": (1 - 3 / 8 + 1 - 9 / 4) / 2})
