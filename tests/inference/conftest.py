import pytest

from tests.inference.helpers import trained


@pytest.fixture(scope="module")
def causal():
    return trained(block_layers=2)


@pytest.fixture(scope="module", params=[True, False])
def model(request):
    return trained(causal=request.param)
