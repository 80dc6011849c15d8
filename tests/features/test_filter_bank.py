import numpy as np
import pytest
import torch

from plants_lightning.features.encoding import step_embeddings
from plants_lightning.features.filter_bank import FilterBank
from plants_lightning.features.pooling import LevelPooler

X = np.random.default_rng(0).normal(size=(4, 81, 3))
pytestmark = pytest.mark.usefixtures("real_sizes")


@pytest.mark.parametrize(("scale", "number"), [(0, 0), (7, 40), (11, 63)])
def test_each_feature_is_a_dilated_filter_of_values_or_of_their_differences(scale, number):
    bank = FilterBank().fit(X)
    values = (X[0] - bank.mean) / bank.deviation
    both = np.column_stack([values, np.diff(values, axis=0, prepend=values[:1])])
    dilation = bank.dilations[scale]
    spread_out = np.zeros(8 * dilation + 1)
    spread_out[::dilation] = bank.kernels[scale, number]
    expected = np.correlate(both @ bank.mixes[scale, :, number], spread_out, "same")
    assert step_embeddings(bank, X[0])[:, 64 * scale + number] == pytest.approx(expected, abs=1e-4)


def test_the_widest_filter_spans_a_series():
    assert FilterBank().fit(X).dilations[[0, -1]].tolist() == [1, 10]
    assert FilterBank().fit(X[:, :3]).dilations.max() == 1


def test_padding_changes_nothing():
    pooler = LevelPooler(FilterBank().fit(X)).fit(X)
    assert pooler([X[0], X[1, :30]])[1] == pytest.approx(pooler([X[1, :30]])[0], abs=1e-4)


def test_a_small_signal_on_a_large_offset_is_kept():
    plain, offset = (step_embeddings(FilterBank().fit(x), x[0]) for x in (X, 1e9 + X))
    assert offset == pytest.approx(plain, abs=1e-3)


def test_a_damaged_dilation_takes_no_memory():
    state = FilterBank().fit(X).state_dict()
    bank = FilterBank().load_state_dict(state | {"dilations": torch.full((12,), 10**15)})
    assert step_embeddings(bank, X[0]).shape == (81, 768)


def test_an_error_code_does_not_overflow():
    x = X[0].astype(np.float32)
    x[40] = 3e38
    assert np.abs(step_embeddings(FilterBank().fit(X), x)).max() < 1e4
