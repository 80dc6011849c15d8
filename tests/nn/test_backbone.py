import numpy as np
import pytest

from plants_lightning.errors import InputError
from tests.inference.helpers import X
from tests.support import fit, small_model


def test_a_large_offset_in_float64_keeps_the_signal():
    fit(model := small_model(), X.astype(np.float64) + 1e12)
    fit(expected := small_model(), X)
    np.testing.assert_allclose(
        model.encode(X.astype(np.float64) + 1e12), expected.encode(X), atol=5e-3
    )


def test_without_the_transition_term_its_part_is_absent():
    model = small_model(lambda_=1)
    assert model.encode(X).shape == (6, 12)
    with pytest.raises(InputError, match="no transition encoder"):
        model.encode(X, part="transition")
