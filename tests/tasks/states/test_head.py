import numpy as np
import pytest

from plants_lightning.data import Schema, Split
from plants_lightning.data.steps import segments
from plants_lightning.datamodules import ArrayDataModule
from plants_lightning.features.encoding import RawValues
from plants_lightning.tasks.heads import answer_head, restored_head
from plants_lightning.tasks.states.stretches import Windows
from plants_lightning.tasks.supervised.unseen import unseen_segments
from tests.support import regimes
from tests.tuning.helpers import pretrained, tuned


def levels(states, noise, seed):
    return np.random.default_rng(seed).normal(states, noise)[:, None]


def raw_head(x, states, val=None, window=None):
    schema = Schema("states", ("x",), classes=tuple(map(str, range(states.max() + 1))))
    return answer_head(RawValues([x]), schema, window=window).fit(Split([x], [states]), val)


def test_tuned_answers_are_right_and_survive_saving():
    (x, states), (new, truth) = regimes(14), regimes(6, seed=1)
    data = ArrayDataModule([x], [states], task="states", test_fraction=0)
    model = pretrained(data)
    head = tuned(model, data, 20).head(model)
    (predicted,), (probabilities,) = head.answer([new])
    assert (predicted == truth).mean() > 0.95
    assert probabilities.sum(axis=1) == pytest.approx(1, abs=1e-5)
    assert "held-out training segments" in head.summary
    restored = restored_head(model, head.state_dict())
    np.testing.assert_array_equal(restored.predict([new]), [predicted])
    np.testing.assert_allclose(restored.values([new]), [probabilities], atol=1e-6)


def test_long_states_are_smoothed():
    states = np.repeat(np.arange(12) % 2, 400)
    val = Split([levels(states, 1.5, seed=1)], [states])
    head = raw_head(levels(states, 1.5, seed=0), states, val, window=4)
    new = levels(states, 1.5, seed=2)
    (smoothed,) = head.predict([new])
    head.penalty = 0
    (unsmoothed,) = head.predict([new])
    assert (smoothed == states).mean() > 0.95 > 0.85 > (unsmoothed == states).mean()
    assert len(segments(smoothed)) < 25


def test_the_penalty_follows_the_validation_labels():
    states = np.repeat(np.arange(12) % 2, 200)
    brief = np.tile(np.repeat([0, 1], [60, 6]), 30)
    x = levels(states, 0.5, seed=0)
    penalties = [
        raw_head(x, states, Split([levels(truth, 0.5, seed=1)], [truth]), window=8).penalty
        for truth in (states, brief)
    ]
    assert penalties[0] >= 0.25 and penalties[0] > penalties[1]


def test_copies_with_other_levels_are_dropped_where_the_level_is_the_state():
    generator = np.random.default_rng(0)
    states = np.repeat(np.concatenate([generator.permutation(20) for _ in range(12)]), 40)
    head = raw_head(levels(states, 0.05, seed=0), states)
    assert "mixed" not in head.summary


def test_a_state_that_training_lacks_is_never_answered():
    states = np.repeat([0, 2, 0, 2], 100)
    head = raw_head(levels(states, 0.1, seed=0), states)
    (predicted,), (probabilities,) = head.answer([np.linspace(-1, 3, 400)[:, None]])
    assert set(predicted) == {0, 2}
    assert probabilities[:, 1].max() < 1e-6


@pytest.mark.parametrize("window", [1, 100, 3000])
def test_stretches_describe_a_long_recording_as_one_pass_would(window):
    x = np.random.default_rng(0).normal(size=(60_001, 1))
    windows = Windows(window, np.zeros(1), np.ones(1))
    stretches = list(windows.stretches(len(x)))
    pieces = np.concatenate([windows.of_values(x[part.read], part.blocks) for part in stretches])
    whole = windows.of_values(x, np.arange(-(-len(x) // windows.block)))
    assert len(stretches) > 1
    np.testing.assert_allclose(pieces, whole, atol=1e-4)


def test_every_sixth_segment_of_each_state_is_held_out():
    states = np.repeat([0, 1, -1] * 4, 2)
    first, second = unseen_segments([states, states])
    assert not first.any()
    assert np.flatnonzero(second).tolist() == [6, 7, 8, 9]


def test_brief_rare_states_are_not_smoothed_away():
    states = np.tile(np.repeat([0, 1], [400, 20]), 6)[:-20]  # only state 0 has a sixth segment
    head = raw_head(levels(states, 0.1, seed=0), states)
    (predicted,) = head.predict([levels(states, 0.1, seed=1)])
    assert predicted[states == 1].mean() > 0.7
    assert (predicted == states).mean() > 0.96


def test_a_state_that_only_validation_has_leaves_the_calibration_alone():
    states = np.repeat([0, 2] * 4, 100)
    other = np.where(np.arange(800) < 30, 1, states)
    head = raw_head(levels(states, 0.1, 0), states, Split([levels(states, 0.1, 1)], [other]))
    (probabilities,) = head.values([levels(states, 0.1, seed=2)])
    assert probabilities.max(axis=1).mean() > 0.95


def test_states_that_look_alike_are_told_apart_by_what_came_before():
    def recording(seed):
        """States 1 and 3 have the same level. The first follows 0, and the second follows 2."""
        pairs = np.random.default_rng(seed).permutation([[0, 1], [2, 3]] * 15)
        states = np.repeat(pairs.ravel(), 30)
        return levels(np.array([-3, 0, 3, 0])[states], 0.1, seed), states

    head = raw_head(*recording(0), window=4)
    new, truth = recording(1)
    (predicted,) = restored_head(head.encoder, head.state_dict()).predict([new])
    head.costs = 1 - np.eye(4)
    (with_one_price,) = head.predict([new])
    assert (predicted == truth).mean() > 0.9 > (with_one_price == truth).mean()


def test_with_groups_whole_subjects_are_held_out_and_no_state_is_lost():
    both, rare = np.repeat([0, 1] * 6, 10), np.repeat([0, 2] * 6, 10)
    flags = unseen_segments([both, both, both, both, rare], ["a", "b", "b", "c", "d"])
    assert [row.mean() for row in flags] == [0, 1, 1, 0, 0]
