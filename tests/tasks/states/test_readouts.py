import numpy as np

from plants_lightning import heads
from plants_lightning.features.encoding import RawValues
from plants_lightning.tasks import metrics
from plants_lightning.tasks.states import readouts as states
from tests.support import regimes
from tests.tasks.helpers import reloaded


def test_states_with_and_without_labels(model):
    (x, truth), (new, _) = regimes(), regimes(seed=1)
    head = heads.StateClassifier(model).fit([x], [np.where(np.arange(len(x)) < 500, truth, -1)])
    assert np.mean(reloaded(head, heads.StateClassifier(model)).predict(new) == truth) > 0.95
    clusters = heads.StateClusters(RawValues([x]), window=3).fit([x])
    assert len(clusters.classes) == 2
    assert metrics.cluster_agreement(clusters.predict(new), truth) > 0.9


def test_segments_and_transitions_by_hand():
    sequence = np.array([0, 0, 1, 0, 2, 2])
    assert states.segments(sequence) == [(0, 2, 0), (2, 3, 1), (3, 4, 0), (4, 6, 2)]
    assert states.transition_matrix([sequence], 3).tolist() == [[0, 0.5, 0.5], [1, 0, 0], [0, 0, 0]]
