import pytest

from tests.heads.helpers import X
from tests.support import fit, seasonal, small_model


@pytest.fixture(scope="module")
def model():
    fit(model := small_model(), X)
    return model


@pytest.fixture(scope="module")
def recording_model():
    fit(model := small_model(), seasonal().reshape(-1, 60, 2))
    return model
