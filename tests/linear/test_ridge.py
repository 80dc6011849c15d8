import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict

from plants_lightning.linear import ridge
from plants_lightning.linear.ridge import Moments, RidgePath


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


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("inputs", "noise"), [(40, 0.05), (40, 1), (150, 0.3), (150, 3)])
def test_the_ridge_for_large_data_equals_the_usual_one(monkeypatch, dtype, inputs, noise):
    generator = np.random.default_rng(0)
    causes = generator.normal(size=(100, 5))
    x = 2 + causes @ generator.normal(size=(5, inputs)) + generator.normal(0, noise, (100, inputs))
    y = 3 + causes[:, :2] + generator.normal(0, 0.3, (100, 2))
    strengths = np.logspace(-4, 2, 9)
    expected = ridge.leave_one_out_ridge(x, y, strengths)
    monkeypatch.setattr(ridge, "_LARGE", 10)
    monkeypatch.setattr(ridge, "RidgeCV", None)
    found = ridge.leave_one_out_ridge(x.astype(dtype), y, strengths)
    assert found.strength == expected.strength
    np.testing.assert_allclose(found.held_out, expected.held_out, atol=1e-3)
    fitted = [x @ fit.weights + fit.bias for fit in (found, expected)]
    np.testing.assert_allclose(*fitted, atol=1e-3)


def test_a_group_is_scored_by_a_fit_without_any_of_it():
    generator = np.random.default_rng(0)
    x, y = generator.normal(size=(30, 50)), generator.normal(size=(30, 2))
    groups = np.r_[generator.integers(5, size=27), 5, 6, 7]
    fit = ridge.leave_one_out_ridge(x, y, np.array([0.01, 0.1, 1.0]), groups=groups)
    direct = cross_val_predict(Ridge(50 * fit.strength), x, y, groups=groups, cv=LeaveOneGroupOut())
    np.testing.assert_allclose(fit.held_out, direct, atol=1e-8)
