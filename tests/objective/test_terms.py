"""Each of our additions to the paper's loss, against a slow and obvious version."""

import numpy as np
import pytest
import torch
from torch.nn import functional

from plants_lightning.objective.batches import plan_batch
from plants_lightning.objective.patches import Patches
from plants_lightning.objective.terms import TransitionTerm
from plants_lightning.objective.warping import warped_view
from tests.support import small_model

from .reference import normal

LEADS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 20, 24, 32, 48, 64, 96)


def terms_of(model, x, windows):
    generator = torch.Generator().manual_seed(0)
    return model.objective(model.encoders, plan_batch(x, 3, windows, 1000), generator)


@torch.no_grad()
def test_the_view_term_is_info_nce_between_patches_and_their_warped_views():
    model, x = small_model(view_weight=1, causal=False).double().eval(), normal(5, 24, 2)
    both = torch.cat([x, warped_view(x, torch.Generator().manual_seed(0))])
    z, means = model.encoders["state"](both), []
    for window in (6, 8):
        losses = []
        for start in range(0, 24, window):
            vectors = z[:, start : start + window].amax(dim=1)
            unit = functional.normalize(vectors - vectors.mean(dim=0))
            logits = (unit @ unit.T / 0.1).fill_diagonal_(-torch.inf)
            losses.append(functional.cross_entropy(logits, torch.arange(10).roll(5)))
        means.append(np.mean(losses))
    assert terms_of(model, x, [6, 8])["view"].item() == pytest.approx(np.mean(means), rel=1e-4)


@torch.no_grad()
def test_the_forecast_term_scores_known_later_values_from_every_fourth_step():
    model, x = small_model(forecast_weight=1).double().eval(), 2 * normal(2, 110, 2)
    x[0, 8], x[1, 20, 0], x[1, 101:] = torch.nan, torch.nan, torch.nan
    observed = ~x.isnan().all(dim=-1)
    z = torch.cat([e(x.nan_to_num(), observed) for e in model.encoders.values()], dim=-1)
    predicted = model.objective.terms["forecast"].head(z).unflatten(-1, (len(LEADS), 2))
    errors = [
        abs(predicted[series, step, index, channel] - x[series, step + lead, channel])
        for series in range(2)
        for step in range(0, 110, 4)
        for index, lead in enumerate(LEADS)
        for channel in range(2)
        if observed[series, step] and step + lead < 110
    ]
    errors = np.array(errors)[~np.isnan(errors)]
    expected = np.where(errors < 1, errors**2 / 2, errors - 0.5).mean()
    assert terms_of(model, x, [7, 30])["forecast"].item() == pytest.approx(expected)


@pytest.mark.parametrize("standardise", [True, False])
@torch.no_grad()
def test_the_transition_target_has_unit_variance_over_the_valid_patches(standardise):
    states, transitions = normal(3, 5, 4), 7 + normal(3, 5, 2, seed=1) * torch.tensor([1.0, 30])
    valid = torch.ones(3, 5, dtype=torch.bool)
    valid[2, 3:], transitions[2, 3:] = False, 1e6
    term = TransitionTerm(1, 4, 2, standardise).double()
    targets = transitions
    if standardise:
        rows = transitions[valid]
        targets = (transitions - rows.mean(dim=0)) / rows.std(dim=0, correction=0)
    errors = [
        (term.head(torch.cat([states[i, m], targets[i, m]])) - targets[i, m + 1]).square().mean()
        for i in range(3)
        for m in range(4)
        if valid[i, m + 1]
    ]
    value = term(Patches(4, None, None, valid, states, transitions))
    assert value.item() == pytest.approx(np.mean(errors), rel=1e-3)


@torch.no_grad()
def test_the_loss_is_the_weighted_sum_of_all_five_terms():
    model = small_model(alpha=0.3, lambda_=0.6, view_weight=2, forecast_weight=5).double().eval()
    terms = terms_of(model, normal(4, 30, 2), [5, 8])
    weights = {"local": 0.18, "global": 0.42, "view": 1.2, "transition": 0.4, "forecast": 5}
    assert terms.keys() == {"loss", *weights}
    torch.testing.assert_close(terms["loss"], sum(w * terms[name] for name, w in weights.items()))
