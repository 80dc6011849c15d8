import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.metrics import adjusted_mutual_info_score

from plants_lightning.data.steps import segments
from plants_lightning.errors import InputError
from plants_lightning.features.encoding import RawValues
from plants_lightning.segmentation import StateFinder
from plants_lightning.tasks.states.segmentation.blur import without_blur
from tests.support import fit, small_model
from tests.tasks.helpers import reloaded
from tests.tasks.states.segmentation.helpers import waves


def fitted(*recordings, most=None):
    return StateFinder(RawValues(recordings), most).fit(recordings)


def order_of(states):
    return [int(state) for _, _, state in segments(states)]


@pytest.fixture(scope="module")
def model():
    fit(model := small_model(1), waves([0, 1, 2])[0].reshape(-1, 60, 1).astype(np.float32))
    return model.eval()


@pytest.fixture(scope="module")
def head(model):
    """Its states are the first three periods, in that order."""
    return StateFinder(model).fit([waves([1, 0, 2, 0, 1], [300, 500, 400, 500, 300])[0]])


def test_segments_are_merged_into_recurring_states_with_the_commonest_first(head):
    x, states = waves([1, 0, 2, 0, 1], [300, 500, 400, 500, 300])
    found = head.predict(x)
    assert head.count == 3
    assert order_of(found) == [1, 0, 2, 0, 1]
    assert np.mean(found == states) > 0.95


@pytest.mark.parametrize("order", [[2, 1, 0, 2], [2], [1, 2]])
def test_a_new_recording_gets_the_same_names(head, order):
    assert order_of(head.predict(waves(order, seed=1)[0])) == order


def test_a_state_that_was_never_seen_gets_a_new_number(head):
    x = np.concatenate([waves([1], seed=2)[0], 4 + waves([3], seed=3)[0]])
    assert order_of(head.predict(x)) == [1, 3]
    assert set(head.predict(x[400:])) == {3}


def test_a_saved_head_gives_the_same_states(head, model):
    x, _ = waves([2, 0, 3], seed=4)
    assert np.array_equal(reloaded(head, StateFinder(model)).predict(x), head.predict(x))


TIME = np.arange(1500)
NOISE = np.random.default_rng(0).normal(size=(1500, 3))


@pytest.mark.parametrize(
    "values",
    [
        NOISE,
        lfilter([1], [1, -0.9], NOISE[:, :1], axis=0),
        np.sin(TIME / 5.9)[:, None],
        np.sin(TIME / 30)[:, None] + 0.1 * NOISE[:, :1],
        np.full((600, 1), 7.0),
        NOISE[:20],
        NOISE[:1],
    ],
    ids=["noise", "smooth noise", "clean wave", "slow wave", "constant", "short", "one step"],
)
def test_a_recording_without_a_change_has_one_state(values):
    head = fitted(values)
    assert head.count == 1
    assert set(head.predict(values)) == {0}


def test_many_short_segments_are_found(model):
    lengths = np.random.default_rng(0).integers(150, 350, 16)
    x, states = waves([0, 1] * 8, lengths)
    head = StateFinder(model).fit([x])
    assert head.count == 2
    assert adjusted_mutual_info_score(states, head.predict(x)) > 0.7


def test_a_brief_state_in_a_long_recording_is_found():
    x, states = waves([0, 1, 0], [5000, 200, 2000])
    head = fitted(x[4500:5700])
    found = head.predict(x)
    assert order_of(found) == [0, 1, 0]
    assert np.count_nonzero(found != states) < 100


def test_recordings_share_their_states(model):
    recordings = [waves(order, seed=seed)[0] for seed, order in enumerate([[0, 1, 0], [1, 3], [0]])]
    head = StateFinder(model).fit(recordings)
    assert head.count == 3
    assert [order_of(head.predict(x)) for x in recordings] == [[0, 1, 0], [1, 2], [0]]


def test_the_most_alike_states_are_joined_to_keep_to_the_most():
    x = np.repeat([0, 10, 1, 30], 300)[:, None] + 0.1 * NOISE[:1200, :1]
    head = fitted(x[:900], most=2)
    assert head.predict(x)[150::300].tolist() == [0, 1, 0, 1]


def test_gaps_are_no_state_and_units_do_not_matter():
    x, states = waves([0, 1, 0], [500, 400, 300])
    x = np.hstack([500 + 0.01 * x, np.zeros_like(x)])
    x[:30] = x[150:350] = np.nan
    x[700:720, 1] = np.nan
    head = fitted(x, np.full((50, 2), np.nan))
    assert np.mean(head.predict(x) == states) > 0.95
    assert set(head.predict(np.full((5, 2), np.nan))) == {-1}


def test_many_channels():
    x, states = waves([0, 1, 0])
    generator = np.random.default_rng(0)
    x = x * generator.normal(size=20) + generator.normal(0, 0.1, (len(x), 20))
    assert np.mean(fitted(x).predict(x) == states) > 0.95


def test_bad_input_is_named(head, model):
    with pytest.raises(InputError, match="not fitted"):
        StateFinder(model).predict(NOISE)
    with pytest.raises(InputError, match="most"):
        StateFinder(model, most=0)
    with pytest.raises(InputError, match="No timestep has a value"):
        StateFinder(model).fit([np.full((50, 1), np.nan)])
    with pytest.raises(InputError, match="expects 1 channels"):
        head.predict(NOISE)
    with pytest.raises(InputError, match="shape"):
        head.predict(NOISE[:, 0])


def test_the_blur_of_a_step_is_shared_out_but_a_brief_state_of_its_own_stays():
    noise = np.random.default_rng(0).normal(0, 0.1, (900, 1))
    found = np.repeat([0, 1, 2], [400, 100, 400])
    step = np.repeat([0, 2], [430, 470])[:, None] + noise
    assert segments(without_blur(step, found)) == [(0, 430, 0), (430, 900, 1)]
    for between in (np.linspace(0, 2, 100), np.ones(100), np.sin(np.arange(100))):
        values = np.r_[np.zeros(400), between, np.full(400, 2)][:, None] + noise
        assert without_blur(values, found).tolist() == found.tolist()


def test_steps_between_two_levels_give_two_states(model):
    level = np.repeat([0, 5] * 8, 400)
    values = (level + np.random.default_rng(0).normal(0, 0.3, len(level)))[:, None]
    assert order_of(StateFinder(model).fit([values]).predict(values)) in ([0, 1] * 8, [1, 0] * 8)
