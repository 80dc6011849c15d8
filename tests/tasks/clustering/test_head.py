import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from plants_lightning import heads
from plants_lightning.errors import InputError
from plants_lightning.features.encoding import RawValues
from plants_lightning.tasks.clustering import k_means as clustering
from tests.tasks.helpers import X, Y, reloaded

APART = X + 20 * Y[:, None, None]  # so that any weights tell the classes apart


def levels(*values):
    """Constant series, which `RawValues` tells apart by their level alone."""
    return [np.full((5, 1), float(value)) for value in values]


def fitted(series, count=None):
    return heads.SeriesClusters(RawValues(series), count).fit(series)


def test_clusters_are_the_classes_and_survive_saving(model):
    head = heads.SeriesClusters(model, count=3).fit(APART[:45])
    assert head.labels.tolist() == Y[:45].tolist()  # equal sizes go by their first member
    restored = reloaded(head, heads.SeriesClusters(model))
    assert restored.predict([values[:33] for values in APART[45:]]).tolist() == Y[45:].tolist()


def test_the_count_is_chosen_and_the_largest_cluster_comes_first():
    head = fitted(levels(20, 20.1, 0, 0.1, 0.2, 10, 10.1, 10.2, 10.3))
    assert head.labels.tolist() == [2, 2, 1, 1, 1, 0, 0, 0, 0]
    assert head.predict(levels(1, 9, 50)).tolist() == [1, 0, 2]


def test_a_rare_group_is_found_before_a_large_one_is_split():
    series = levels(*np.linspace(-1, 1, 95), *np.linspace(9, 10, 5))
    assert fitted(series, 2).labels.tolist() == [0] * 95 + [1] * 5


def test_one_outlier_does_not_claim_a_cluster():
    series = levels(*[-1] * 50, *[1] * 49, 13)  # plain k-means would set the last one apart
    assert fitted(series, 2).labels.tolist() == [0] * 50 + [1] * 50


def test_the_count_of_many_points_comes_from_a_sample_that_misses_no_kind():
    kinds = np.arange(20_000) % 5
    points = 20 * np.eye(5)[kinds] + np.random.default_rng(0).normal(size=(20_000, 5))
    centres = clustering.find_centres(points, None)
    np.testing.assert_allclose(centres, 20 * np.eye(5), atol=0.2)


def test_the_silhouette_by_hand():
    points = np.array([[0.0], [1], [4], [5]])
    expected = (1 - 1 / 4.5 + 1 - 1 / 3.5) / 2
    assert clustering.silhouette(points, np.array([0, 0, 1, 1])) == pytest.approx(expected)
    assert clustering.silhouette(points, np.zeros(4)) is None
    assert clustering.silhouette(points, np.arange(4)) is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("values", [(0, 1), (0, 0, 0, 1, 1)])
def test_two_different_series_are_enough(values):
    assert fitted(levels(*values)).labels.tolist() == list(values)


@pytest.mark.parametrize(
    ("values", "count", "message"),
    [
        ((0, 1, 2), 0, "count must be at least 1"),
        ((0, 0, 1, 1), 3, "3 clusters need as many different series, but there are 2"),
        ((1,), None, "at least two that differ"),
        ((1, 1, 1), 2, "at least two that differ"),
        ((0, 1, np.nan), 2, "Series 2 .* is all NaN"),
    ],
)
def test_what_cannot_be_clustered_is_refused(values, count, message):
    with pytest.raises(InputError, match=message):
        fitted(levels(*values), count)


def test_predicting_needs_a_fit(model):
    with pytest.raises(InputError, match="not fitted"):
        heads.SeriesClusters(model).predict(X)


def test_clusters_follow_what_series_hold_and_not_their_length(model):
    generator = np.random.default_rng(0)
    lengths, kinds = np.tile([40, 400], 30) + generator.integers(0, 20, 60), np.arange(60) // 30
    noise = [generator.normal(size=(length, X.shape[2])) for length in lengths]
    head = heads.SeriesClusters(model, 2).fit(noise)
    assert adjusted_rand_score(lengths > 200, head.labels) < 0.2
    head = heads.SeriesClusters(model, 2).fit([values[:40] for values in noise])
    assert not clustering.has_structure(head.points, head.centres)

    series = [values * (1 + kind) for values, kind in zip(noise, kinds, strict=True)]
    head = heads.SeriesClusters(model, 2).fit(series)
    assert adjusted_rand_score(kinds, head.labels) > 0.9
    assert clustering.has_structure(head.points, head.centres)
    assert reloaded(head, heads.SeriesClusters(model)).predict(series).tolist() == list(head.labels)
