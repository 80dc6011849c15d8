import pytest
import torch

from plants_lightning.nn.pooling import level_pool, rich_pool, window_means


def test_rich_pooling_by_hand():
    z = torch.tensor([1.0, 3, 2, 6, 99]).view(1, 5, 1)
    features = rich_pool(z, torch.arange(5)[None] < 4, torch.tensor([[2.0]]))
    assert features[0].tolist() == pytest.approx([6, 1, 3, 7 / 3, 0.5, 1, 3, 2, 6, 1, 3, 2, 6])


def test_level_statistics():
    z = torch.tensor([[0.0, 4, 99, 1, 7]])[..., None]
    observed, levels = z[..., 0] < 99, torch.tensor([[0.5], [2], [5]])
    expected = [7, 0, (4 + 3 + 6) / 3, 3 / 4, 2 / 4, 1 / 4, 2 / 4, 0.5 / 4]
    torch.testing.assert_close(level_pool(z, observed, levels)[0], torch.tensor(expected))


def test_window_means_are_cut_at_the_ends():
    values = torch.tensor([[1.0], [2], [4], [9]])
    assert window_means(values, -1, 2)[:, 0].tolist() == pytest.approx([1.5, 7 / 3, 5, 6.5])
    assert window_means(values, 0, 2)[:, 0].tolist() == [1.5, 3, 6.5, 9]
