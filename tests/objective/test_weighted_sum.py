import pytest
import torch

from plants_lightning.objective.batches import plan_batch
from tests.support import small_model

from . import reference
from .reference import normal

PAPER = {"cosine_temperature": None, "distance_weight": 0, "standardise_transitions": False}


@pytest.mark.parametrize("alone", [False, True])
def test_objective_matches_equations_3_to_7(alone):
    model = (
        small_model(alpha=0.3, lambda_=0.6, encode_patches=alone, causal=False, **PAPER)
        .double()
        .eval()
    )
    x = normal(4, 22, 2)
    terms = model.objective(model.encoders, plan_batch(x, 3, [5, 8], 100), None)

    @torch.no_grad()
    def encode(values, span):
        values = torch.from_numpy(values)
        return [
            (e(values[:, span]) if alone else e(values)[:, span]).numpy()
            for e in model.encoders.values()
        ]

    def head(vector):
        return model.objective.terms["transition"].head(torch.from_numpy(vector)).detach().numpy()

    for name, value in reference.objective(x.numpy(), encode, head, [5, 8], 0.3, 0.6).items():
        assert terms[name].item() == pytest.approx(value, rel=1e-5), name


def test_bounded_global_term_compares_interleaved_patches():
    model = small_model(alpha=0, lambda_=1, max_patches=4, **PAPER).double().eval()
    x = normal(1, 28, 2)
    u = model.encoders["state"](x).view(7, 4, -1).amax(1).detach().numpy()
    patches = x.view(7, 4, 2).numpy()
    even, odd = (
        reference.cross_entropy(u[g::2], reference.similarities(patches[g::2]), 1 / 3)
        for g in (0, 1)
    )
    loss = model.objective(model.encoders, plan_batch(x, 3, [4], 100), None)["loss"]
    assert loss.item() == pytest.approx((4 * even + 3 * odd) / 7, rel=1e-5)
