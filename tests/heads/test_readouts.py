import numpy as np
import pytest

from plants_lightning.heads.readouts import LabelSetReadout

FEATURES = np.random.default_rng(0).normal(size=(100, 50))
# The labels have no case, one, three and sixty.
LABELS = (np.arange(100)[:, None] < [0, 1, 3, 60]).astype(int)


def test_a_label_of_one_case_still_ranks_and_keeps_its_base_rate():
    readout = LabelSetReadout(4).fit(FEATURES, LABELS)
    assert readout.held_out[:, 1].std() == pytest.approx(0.5)
    assert readout.values(readout.held_out)[:, 1].mean() == pytest.approx(0.01)
    assert readout.scores(FEATURES)[:, 1].argmax() == 0
    assert np.ptp(readout.scores(FEATURES)[:, 0]) == 0


def test_a_networks_share_grows_with_a_labels_cases():
    readout = LabelSetReadout(4).fit(FEATURES, LABELS)
    shares = readout.blended(np.zeros((1, 4)), np.ones((1, 4)), share=0.5)[0]
    assert shares == pytest.approx([0, 1 / 8, 1 / 4, 0.5 * 60 / 63])
