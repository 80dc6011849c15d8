import numpy as np
import pytest

from plants_lightning.tasks import Tuning
from plants_lightning.tasks.states.drift import level_drift, widened_for_drift

STATES = np.repeat(np.arange(400) % 2, 20)


def recording(drift):
    """Two levels in noise. Each segment is moved by about `drift`."""
    generator = np.random.default_rng(0)
    moves = np.repeat(generator.normal(0, drift, 400), 20)
    return 50 + generator.normal(STATES + moves, 1)[:, None]


@pytest.mark.parametrize("drift", [0, 0.5])
def test_the_drift_is_told_from_the_noise(drift):
    x = recording(drift)
    assert level_drift([x], [STATES]) == pytest.approx(drift / x.std(), abs=0.1)  # noise gives 0.2


def test_one_segment_of_each_state_shows_no_drift():
    assert level_drift([recording(0.5)[:40]], [STATES[:40]]) == 0


def test_missing_readings_are_no_drift():
    x = recording(0) + 10 * STATES[:, None]
    x[np.arange(len(x)) // 40 % 2 * (np.arange(len(x)) % 20) > 4] = np.nan
    assert level_drift([x], [STATES]) < 0.03


@pytest.mark.parametrize(("offset", "drift", "widened"), [(0.3, 0, 0.3), (0.3, 1, 0.5), (0, 1, 0)])
def test_only_drifting_levels_get_larger_offsets(offset, drift, widened):
    tuning = widened_for_drift(Tuning(8, 0.5, offset=offset), [recording(drift)], [STATES])
    assert tuning.offset == widened
