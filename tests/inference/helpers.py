"""Data and models for the tests of embedding."""

import numpy as np

from tests.support import fit, small_model, waves

X = waves(6, 60)[0] * 3 + 10
GAPPY = X.copy()
GAPPY[0, 20:25] = np.nan  # a gap
GAPPY[1, :4] = np.nan  # a late start
GAPPY[2, 50:] = np.nan  # padding
GAPPY[3, 7, 0] = np.nan  # one missing value


def close(a, b):
    np.testing.assert_allclose(a, b, atol=2e-5)


def trained(**settings):
    fit(model := small_model(exits=2, embedding_scale=0.5, **settings), X)
    return model
