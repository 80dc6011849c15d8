from itertools import product

import numpy as np
import pytest

from plants_lightning.tasks.states.viterbi import transition_costs, viterbi_paths


@pytest.mark.parametrize("seed", range(3))
def test_each_path_is_the_best_of_all(seed):
    generator = np.random.default_rng(seed)
    scores, penalties = generator.normal(size=(7, 3)), (0, 0.2, 0.8, 100)
    costs = generator.uniform(1, 3, (3, 3)) * (1 - np.eye(3))
    paths = np.array(list(product(range(3), repeat=7)))
    totals = scores[np.arange(7), paths].sum(axis=1)
    paid = costs[paths[:, :-1], paths[:, 1:]].sum(axis=1)
    best = [paths[np.argmax(totals - penalty * paid)] for penalty in penalties]
    np.testing.assert_array_equal(viterbi_paths(scores, costs, penalties), best)


def test_a_change_counts_across_a_short_gap_but_not_a_long_one():
    short, long = np.array([0, -1, -1, 1]), np.array([0, -1, -1, -1, 2])
    costs = transition_costs([short, short, long, np.array([0, -1, 0])], count=3, longest_gap=2)
    assert costs == pytest.approx(np.array([[0, 1, 1 + np.log(3)], [1, 0, 1], [1, 1, 0]]))


def test_more_states_than_a_byte_holds():
    scores = 10 * np.eye(300)[[299, 299, 3, 256]]
    assert viterbi_paths(scores, 1 - np.eye(300), [1]).tolist() == [[299, 299, 3, 256]]
