"""Cutting and merging, on links whose right answer is known."""

import numpy as np
import pytest

from plants_lightning.tasks.states.segmentation.change_points import cut, evidence
from plants_lightning.tasks.states.segmentation.links import Links
from plants_lightning.tasks.states.segmentation.merging import merge


def links_among(states, leak=0.0):
    """Each block links evenly to the blocks of its state, and `leak` as much to the others."""
    found = np.where(np.equal.outer(states, states), 1.0, leak)
    found /= found.sum(axis=1, keepdims=True)
    totals = found.sum(axis=1)
    return Links(found, np.outer(totals, totals) / totals.sum())


def test_cuts_fall_at_the_changes_unless_they_cost_more_than_they_gain():
    states = np.repeat([0, 1, 2], [10, 4, 7])
    assert cut(links_among(states), price=1).tolist() == states.tolist()
    assert not cut(links_among(states), price=100).any()


def test_the_evidence_for_two_separate_halves_is_one_bit_a_link():
    states = np.repeat([0, 1], 10)
    assert evidence(links_among(states).grouped(states)) == pytest.approx(20 * np.log(2))
    assert evidence(links_among(states, leak=1).grouped(states)) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("leak", "least_evidence", "least_separation", "expected"),
    [(0, 1, 0.5, 2), (0, 100, 0.5, 1), (0.5, 0.1, 0.3, 2), (0.5, 0.1, 0.4, 1)],
)
def test_groups_stay_apart_only_with_both_evidence_and_separation(
    leak, least_evidence, least_separation, expected
):
    """With a leak of a half, a third of the links across are lacking."""
    pieces = np.repeat([0, 1, 2, 3], 5)
    states = merge(links_among(pieces % 2, leak).grouped(pieces), least_evidence, least_separation)
    assert states[0] == states[2]
    assert states[1] == states[3]
    assert len(set(states)) == expected
