import numpy as np
import pytest
import torch

from plants_lightning.data import Split
from plants_lightning.tasks import OneClass, Targets
from plants_lightning.tasks.series.baselines import simple_baseline
from plants_lightning.tasks.states.baselines import extra_trees
from tests.ranks import in_a_new_process
from tests.support import regimes


def two_rhythms(count, seed):
    """They have the same values and as many changes, in another order."""
    generator = np.random.default_rng(seed)
    kinds = np.arange(count) % 2
    patterns = np.array([[1, 0, 1, 1, 1, 0, 0, 0], [1, 1, 0, 0, 1, 1, 0, 0]])
    x = np.stack([np.roll(np.tile(patterns[kind], 8), generator.integers(8)) for kind in kinds])
    return (x + generator.normal(0, 0.2, x.shape))[..., None], kinds


def test_the_baseline_of_shapes_is_minirocket():
    new, truth = two_rhythms(20, seed=1)
    baseline = simple_baseline(OneClass(), 2, Split(*two_rhythms(40, seed=0)), new)
    assert (baseline.name, baseline.predictions.tolist()) == ("MiniRocket", truth.tolist())


def test_the_baseline_of_a_level_is_its_statistics():
    levels = np.random.default_rng(0).normal(size=(60, 1))
    x = levels[:, None] + np.zeros((60, 5, 1))
    baseline = simple_baseline(Targets(), 1, Split(x[:50], levels[:50]), x[50:])
    assert baseline.name == "raw statistics"
    assert baseline.values == pytest.approx(levels[50:], abs=0.05)


@pytest.mark.usefixtures("real_sizes")
def test_the_baseline_of_states_is_extra_trees():
    (x, states), (new, truth) = regimes(), regimes(seed=1)
    baseline = extra_trees(2, Split([x], [states]), [new])
    assert baseline.name == "extra trees"
    assert (baseline.predictions[0] == truth).mean() > 0.95


def threads_after_minirocket():
    test_the_baseline_of_shapes_is_minirocket()
    return torch.get_num_threads()


def test_minirocket_leaves_the_number_of_threads_alone():
    assert in_a_new_process(threads_after_minirocket) == 1
