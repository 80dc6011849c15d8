import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from aeon.testing.estimator_checking import check_estimator
from sklearn import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from plants_lightning import PLanTSTransformer
from plants_lightning.errors import InputError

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


def small(pooling="rich"):
    return PLanTSTransformer(pooling, max_steps=1, model_params=SMALL, random_state=0)


def test_each_column_holds_the_statistic_that_it_names():
    transformer = small().set_output(transform="pandas")
    frame = transformer.fit_transform(X)
    z = transformer.model_.encode(X.transpose(0, 2, 1), pooling=None)[..., 7]
    expected = {
        "max": z.max(axis=1),
        "min": z.min(axis=1),
        "mean": z.mean(axis=1),
        "mean_change": np.abs(np.diff(z)).mean(axis=1),
    }
    for number, level in enumerate(np.quantile(z, [0.25, 0.5, 0.75]), 1):
        expected[f"share_above_q{number}"] = (z > level).mean(axis=1)
    for number, segment in enumerate(np.split(z, 4, axis=1), 1):
        expected[f"segment{number}_max"] = segment.max(axis=1)
        expected[f"segment{number}_mean"] = segment.mean(axis=1)
    assert frame.columns.is_unique
    assert frame.shape == (24, 18 * len(expected))
    for name, values in expected.items():
        standardised = (values - values.mean()) / values.std()
        np.testing.assert_allclose(frame[f"{name}_z7"], standardised, atol=1e-2, err_msg=name)


@pytest.mark.parametrize("pooling", ["max", "mean"])
def test_a_single_statistic_names_every_column(pooling):
    transformer = small(pooling)
    with pytest.raises(NotFittedError):
        transformer.get_feature_names_out()
    names = transformer.fit(X).get_feature_names_out()
    assert names.tolist() == [f"{pooling}_z{number}" for number in range(18)]


def test_pandas_output_survives_cloning_fitting_and_pickling():
    plain = small("max").fit_transform(X)
    assert isinstance(plain, np.ndarray)
    fitted = clone(small("max").set_output(transform="pandas")).fit(X)
    restored = pickle.loads(pickle.dumps(fitted))
    expected = pd.DataFrame(plain, columns=[f"max_z{number}" for number in range(18)])
    pd.testing.assert_frame_equal(restored.transform(X), expected)
    assert isinstance(restored.set_output(transform="default").transform(X), np.ndarray)


def test_a_pipeline_passes_the_names_on():
    pipeline = make_pipeline(small("mean"), StandardScaler()).set_output(transform="pandas")
    names = [f"mean_z{number}" for number in range(18)]
    assert pipeline.fit_transform(X).columns.tolist() == names
    assert pipeline.get_feature_names_out().tolist() == names


def test_an_unknown_pooling_is_refused_before_training():
    with pytest.raises(InputError, match="pooling must be one of"):
        PLanTSTransformer("median", accelerator="no such device").fit(X)
