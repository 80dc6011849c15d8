import pytest
import torch

from plants_lightning.nn.pooling import rich_pool


def test_rich_pooling_by_hand():
    z = torch.tensor([1.0, 3, 2, 6, 99]).view(1, 5, 1)
    features = rich_pool(z, torch.arange(5)[None] < 4, torch.tensor([[2.0]]))
    assert features[0].tolist() == pytest.approx([6, 1, 3, 7 / 3, 0.5, 1, 3, 2, 6, 1, 3, 2, 6])
