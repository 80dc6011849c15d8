import numpy as np
import pytest

from plants_lightning import heads
from tests.support import waves
from tests.tasks.helpers import X, Y, reloaded


@pytest.mark.parametrize("kind", ["svm", "linear"])
def test_label_sets_with_rare_and_absent_labels(model, kind):
    def label_sets(y):
        return np.stack([y == 0, y > 0, np.arange(len(y)) == 5, y < 0], axis=1).astype(int)

    new, truth = waves(12, seed=1)
    head = heads.MultiLabelClassifier(model, kind).fit(X, label_sets(Y))
    predicted = reloaded(head, heads.MultiLabelClassifier(model, kind)).predict(new)
    np.testing.assert_array_equal(predicted[:, [0, 1, 3]], label_sets(truth)[:, [0, 1, 3]])


def test_calibration_scores_are_held_out(model):
    """In-sample scores of random labels would make the probabilities confident."""
    generator = np.random.default_rng(0)
    features, labels = generator.normal(size=(80, 400)), generator.integers(0, 2, (80, 2))
    head = heads.MultiLabelClassifier(model).fit_features(features, labels)
    assert np.abs(head.feature_probabilities(generator.normal(size=(50, 400))) - 0.5).mean() < 0.15
