import pytest
import torch
from torch.nn import functional

from plants_lightning.nn import products
from tests.objective.reference import normal


@pytest.fixture(autouse=True)
def at_any_size(monkeypatch):
    monkeypatch.setattr(products, "_LEAST_MULTIPLICATIONS", 0)


def test_linear_equals_the_librarys_in_value_and_gradient():
    inputs = [t.float().requires_grad_() for t in (normal(3, 7, 4), normal(5, 4), normal(5))]
    found, expected = products.linear(*inputs), functional.linear(*inputs)
    torch.testing.assert_close(found, expected)
    torch.testing.assert_close(
        *(torch.autograd.grad(y.square().sum(), inputs) for y in (found, expected))
    )


def test_best_products_takes_the_greatest_over_the_lags():
    rolled, others = normal(3, 2, 6, 5).float(), normal(3, 4, 5, seed=1).float()
    expected = torch.einsum("rals,rbs->rabl", rolled, others).amax(-1)
    torch.testing.assert_close(products.best_products(rolled, others), expected)
