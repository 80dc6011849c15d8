import numpy as np
import pytest
import torch
from aeon.testing.estimator_checking import check_estimator
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from plants_lightning import PLanTSTransformer

from .support import SMALL, waves

X, Y = waves()
X = X.transpose(0, 2, 1)


def test_aeon_checks_pass():
    assert set(check_estimator(PLanTSTransformer, raise_exceptions=True).values()) == {"PASSED"}


@pytest.mark.filterwarnings("error")
def test_grid_search_is_quiet_and_leaves_nothing(tmp_path, monkeypatch, capfd, caplog):
    monkeypatch.chdir(tmp_path)
    state = torch.get_rng_state()
    pipeline = make_pipeline(
        PLanTSTransformer(max_steps=2, model_params=SMALL, random_state=0), RidgeClassifier()
    )
    search = GridSearchCV(pipeline, {"plantstransformer__pooling": ["max", "rich"]}, cv=2).fit(X, Y)
    assert search.best_score_ > 0.8
    assert (*capfd.readouterr(), caplog.text) == ("", "", "")
    assert not list(tmp_path.iterdir())
    assert torch.equal(torch.get_rng_state(), state)


def test_the_seed_decides_the_features_and_transform_repeats_them():
    one, two, other = (PLanTSTransformer(max_steps=2, random_state=seed) for seed in (0, 0, 1))
    features = one.fit_transform(X)
    np.testing.assert_array_equal(features, two.fit(X).transform(X))
    assert not np.allclose(features, other.fit_transform(X))
