import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC

from plants_lightning import heads
from plants_lightning.data.sampling import subsample
from plants_lightning.errors import InputError
from tests.support import waves
from tests.tasks.helpers import X, Y, reloaded

NAMES = np.array(["slow", "Medium", "fast"])


@pytest.mark.parametrize("kind", ["svm", "linear", "knn"])
@pytest.mark.parametrize("classes", [2, 3])
def test_classifier_labels_new_series(model, kind, classes):
    (x, y), (new, truth) = waves(30, classes=classes), waves(12, classes=classes, seed=1)
    head = heads.Classifier(model, kind).fit(x, NAMES[y])
    assert head.predict(new).tolist() == NAMES[truth].tolist()
    if kind == "linear":
        assert (
            reloaded(head, heads.Classifier(model)).predict(new).tolist() == NAMES[truth].tolist()
        )


def test_svm_equals_a_plain_grid_search(model):
    generator = np.random.default_rng(0)
    features, new = generator.normal(size=(60, 5)) + Y[:, None] / 2, generator.normal(size=(200, 5))
    # The head takes one kernel width from all cases; "scale" would take another in each fold.
    svm = SVC(gamma=1 / (features.shape[1] * features.var()))
    expected = GridSearchCV(svm, {"C": np.logspace(-4, 4, 9)}, cv=5).fit(features, Y).predict(new)
    head = heads.Classifier(model, "svm").fit_features(features, Y)
    np.testing.assert_array_equal(head.predict_features(new), expected)


def test_classifier_refuses_misuse(model):
    with pytest.raises(InputError, match="not fitted"):
        heads.Classifier(model).predict(X)
    with pytest.raises(InputError, match="60 series but 3 labels"):
        heads.Classifier(model).fit(X, Y[:3])
    with pytest.raises(InputError, match="two classes"):
        heads.Classifier(model).fit(X, Y * 0)


def test_subsampling_keeps_proportions_and_rare_classes():
    labels = np.repeat([0, 1, 2], [900, 99, 1])
    assert np.bincount(labels[subsample(labels, 101)]).tolist() == [90, 10, 1]
