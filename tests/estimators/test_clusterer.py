import numpy as np
import pytest
from aeon.testing.estimator_checking import check_estimator

from plants_lightning.errors import InputError
from plants_lightning.estimators import PLanTSClusterer
from tests.support import SMALL, waves


def two_frequencies(seed, noise):
    """Sines that take turns in their period, with one amplitude and random phases."""
    generator = np.random.default_rng(seed)
    kinds = np.arange(40) % 2
    periods = np.array([8, 20])[kinds, None]
    x = np.sin(2 * np.pi * (np.arange(64) / periods + generator.random((40, 1))))
    return (x + generator.normal(0, noise, x.shape))[:, None], kinds


def test_aeon_checks_pass():
    assert set(check_estimator(PLanTSClusterer, raise_exceptions=True).values()) == {"PASSED"}


@pytest.mark.parametrize(("seed", "noise"), [(0, 0), (1, 0.3)])
def test_two_frequencies_at_random_phases_fall_into_two_clusters(seed, noise):
    x, kinds = two_frequencies(seed, noise)
    clusterer = PLanTSClusterer(max_steps=40, random_state=seed).fit(x)
    assert clusterer.n_clusters_ == 2
    assert clusterer.labels_.tolist() == kinds.tolist()
    assert clusterer.predict(two_frequencies(seed + 100, noise)[0]).tolist() == kinds.tolist()


def test_probabilities_keep_the_numbers_of_the_clusters():
    x = waves()[0].transpose(0, 2, 1)
    clusterer = PLanTSClusterer(3, max_steps=1, model_params=SMALL, random_state=0).fit(x)
    last = x[clusterer.labels_ == 2]
    assert clusterer.predict_proba(last[:1]).tolist() == [[0, 0, 1]]


def test_too_many_clusters_are_refused_before_training():
    with pytest.raises(InputError, match="n_clusters must be between 1 and 40; got 41"):
        PLanTSClusterer(41, accelerator="no such device").fit(two_frequencies(0, 0)[0])
