import numpy as np

from plants_lightning.linear.selection import choose

NOISE = np.tile([-0.1, 0.1], 50)  # its mean has a standard error of 0.01


def test_the_first_candidate_gives_way_only_to_a_clear_gain():
    assert choose({"first": np.ones(100), "second": 0.99 + NOISE}) == "first"
    assert choose({"first": np.ones(100), "second": 0.97 + NOISE}) == "second"


def test_a_clear_gain_may_still_be_too_small():
    losses = {"first": np.ones(100), "second": 0.97 + NOISE}
    assert choose(losses, least_gain=0.02) == "first"
    assert choose(losses | {"third": 0.95 + NOISE}, least_gain=0.02) == "third"


def test_the_preferred_candidate_gives_way_only_to_a_clear_gain():
    noise = np.tile([-1.0, 1.0], 50)  # its standard error is 0.1
    losses = {"preferred": np.zeros(100), "lucky": noise - 0.15}
    assert choose(losses) == "preferred"
    assert choose(losses | {"good": noise - 0.25, "best": noise - 0.3}) == "best"
