import pytest

from plants_lightning.features.encoding import causal_embeddings
from tests.inference.helpers import GAPPY, X, close, trained


@pytest.fixture(scope="module")
def causal():
    return trained(block_layers=2)


@pytest.mark.parametrize("masked", [False, True])
def test_one_pass_equals_the_sliding_window(causal, masked):
    class Opaque:
        encode = staticmethod(causal.encode)

    close(
        causal_embeddings(causal, GAPPY[0], masked), causal_embeddings(Opaque(), GAPPY[0], masked)
    )


def test_sliding_windows_make_a_symmetric_encoder_causal():
    model = trained(causal=False)
    close(causal_embeddings(model, X[0])[29], model.encode(X[:1, :30], None)[0, -1])
