import numpy as np
import pytest
from scipy.spatial.distance import cdist

from plants_lightning import heads
from plants_lightning.errors import InputError
from tests.tasks.helpers import X, Y, reloaded

APART = X + 20 * Y[:, None, None]  # so that any weights tell the classes apart


def test_neighbours_are_the_nearest_in_the_space_of_the_clusters(model):
    head = reloaded(heads.Neighbours(model).fit(APART[:45]), heads.Neighbours(model))
    indices, distances = head.nearest(APART[45:], count=4)
    assert (Y[indices] == Y[45:, None]).all()
    clusters = heads.SeriesClusters(model, 2).fit(APART[:45])
    every = cdist(clusters.locate(APART[45:]), clusters.points)
    np.testing.assert_allclose(distances, np.sort(every)[:, :4], atol=1e-5)
    np.testing.assert_allclose(distances, np.take_along_axis(every, indices, 1), atol=1e-5)


def test_a_fitted_series_is_not_its_own_neighbour_but_its_copy_is(model):
    indices, distances = heads.Neighbours(model).fit([*X[:9], X[2]]).nearest(count=9)
    for own, row in enumerate(indices):
        assert sorted(row) == [index for index in range(10) if index != own]
    assert indices[[2, 9], 0].tolist() == [9, 2]
    assert distances[[2, 9], 0] == pytest.approx(0, abs=1e-3)


def test_there_must_be_enough_fitted_series(model):
    head = heads.Neighbours(model)
    with pytest.raises(InputError, match="not fitted"):
        head.nearest()
    assert head.fit(X[:4]).nearest(X[4:6], count=4)[0].shape == (2, 4)
    with pytest.raises(InputError, match="count must be between 1 and 3; got 4"):
        head.nearest(count=4)
