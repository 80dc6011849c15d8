import numpy as np
import pytest

from plants_lightning import Stream
from plants_lightning.errors import InputError
from tests.inference.helpers import GAPPY, X, close
from tests.support import small_model


@pytest.mark.parametrize("size", [1, 7, 60])
def test_streaming_equals_the_batch_result(causal, size):
    stream = Stream(causal)
    pieces = [stream.update(GAPPY[:, start : start + size]) for start in range(0, 60, size)]
    close(np.concatenate(pieces, axis=1), causal.encode(GAPPY, None))
    assert max(map(len, stream._histories.values())) == 8
    with pytest.raises(InputError, match="follows 6 series"):
        stream.update(X[:2])
    stream.reset()
    close(stream.update(X[0]), causal.encode(X[:1], None)[0])


def test_streaming_needs_causal_encoders():
    with pytest.raises(InputError, match="causal=True"):
        Stream(small_model(causal=False))
