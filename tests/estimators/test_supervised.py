import pickle

import numpy as np
import pytest
import torch
from aeon.testing.estimator_checking import check_estimator

from plants_lightning.estimators import PLanTSClassifier, PLanTSRegressor
from tests.support import SMALL, waves

QUICK = {"max_steps": 5, "model_params": SMALL, "random_state": 0}
(X, Y), (NEW, TRUTH) = ((x.transpose(0, 2, 1), y) for x, y in (waves(45), waves(15, seed=1)))


@pytest.mark.parametrize("estimator", [PLanTSClassifier, PLanTSRegressor])
def test_aeon_checks_pass(estimator):
    assert set(check_estimator(estimator, raise_exceptions=True).values()) == {"PASSED"}


@pytest.mark.parametrize("fine_tune", [True, False])
def test_the_classifier_keeps_the_spelling_and_order_of_the_classes(fine_tune):
    names, seed = np.array(["z", "a", "m"]), torch.get_rng_state()
    classifier = PLanTSClassifier(fine_tune, **QUICK).fit(X, names[Y])
    classifier = pickle.loads(pickle.dumps(classifier))
    assert classifier.predict(NEW).tolist() == names[TRUTH].tolist()
    likeliest = classifier.predict_proba(NEW).argmax(axis=1)
    assert classifier.classes_[likeliest].tolist() == names[TRUTH].tolist()
    assert ("checked on" in classifier.head_.summary) == fine_tune
    assert torch.equal(torch.get_rng_state(), seed)


def test_the_regressor_gives_negative_and_fractional_targets():
    predicted = PLanTSRegressor(**QUICK).fit(X, 0.5 - Y).predict(NEW)
    assert predicted == pytest.approx(0.5 - TRUTH, abs=0.3)
