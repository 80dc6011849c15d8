"""What the tests of the heads share."""

import io

import torch

from tests.support import waves

X, Y = waves(60)


def reloaded(head, fresh):
    torch.save(head.state_dict(), buffer := io.BytesIO())
    buffer.seek(0)
    return fresh.load_state_dict(torch.load(buffer, weights_only=True))
