from itertools import product

import numpy as np
import pytest

from plants_lightning.heads.smoothing import smooth_states


@pytest.mark.parametrize("seed", range(3))
def test_each_path_is_the_best_of_all(seed):
    scores, penalties = np.random.default_rng(seed).normal(size=(7, 3)), (0, 0.4, 1.5, 100)
    paths = np.array(list(product(range(3), repeat=7)))
    totals = scores[np.arange(7), paths].sum(axis=1)
    changes = (np.diff(paths) != 0).sum(axis=1)
    best = [paths[np.argmax(totals - penalty * changes)] for penalty in penalties]
    np.testing.assert_array_equal(smooth_states(scores, penalties), best)
