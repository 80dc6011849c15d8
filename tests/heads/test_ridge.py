import numpy as np
from sklearn.linear_model import Ridge

from plants_lightning.heads.ridge import Moments, RidgePath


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
