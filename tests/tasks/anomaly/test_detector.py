import numpy as np
import pytest

from plants_lightning.alarms import AlarmStream, EventDetector
from plants_lightning.errors import InputError
from plants_lightning.features.encoding import RawValues
from plants_lightning.tasks.anomaly.events import find_events, steps_within
from tests.support import seasonal, small_model

NORMAL = 1500


def fitted(values, **settings):
    return EventDetector(RawValues([values[:NORMAL]]), **settings).fit(values[:NORMAL])


@pytest.mark.parametrize("causal", [False, True])
def test_the_rate_holds_on_clean_files_from_their_first_rows(causal):
    shares, at_start = [], []
    for seed in range(4):
        detector = fitted(seasonal(NORMAL, seed=seed), false_alarm_rate=0.05, causal=causal)
        for other in range(4):
            found = detector.detect(seasonal(500, seed=100 + 4 * seed + other))
            high = found.scores > found.threshold
            shares.append(high.mean())
            at_start.append(high[:40].mean())
    assert 0.002 < np.mean(shares) < 0.08
    assert np.mean(at_start) < 0.1


def test_a_lower_rate_raises_the_threshold():
    values = seasonal(NORMAL)
    thresholds = [fitted(values, false_alarm_rate=rate).threshold for rate in (0.1, 0.01, 1e-4)]
    assert thresholds[0] < thresholds[1] < thresholds[2]


def spike(values):
    values[2000, 1] += 30


def stuck(values):
    values[2000:2100, 1] = values[1999, 1]


def noisier(values):
    values[2000:2100, 1] += np.random.default_rng(1).normal(0, 2, 100)


def shifted(values):
    values[2000:2100, 1] += 8


@pytest.mark.parametrize("fault", [spike, stuck, noisier, shifted])
def test_one_fault_is_one_event_that_names_its_channel(fault):
    values = seasonal(2500, channels=3)
    fault(values)
    (event,) = fitted(values).detect(values).events
    assert event.start <= 2000 + 30 and 2000 - 30 <= event.peak < 2130
    assert event.channels == (1,)


@pytest.mark.parametrize("stop", [2001, 2004, 2016])
def test_a_brief_gap_raises_no_alarm_and_has_no_score(stop):
    values = seasonal(2500)
    values[2000:stop] = np.nan
    found = fitted(values, false_alarm_rate=1e-4).detect(values)
    assert not found.events
    assert np.isnan(found.scores[2000:stop]).all()
    assert np.isfinite(found.scores[stop:]).all()


def test_a_dead_channel_hides_no_fault_in_another():
    values = seasonal(2500, channels=3)
    values[1700:, 0] = np.nan
    spike(values)
    (event,) = fitted(values, false_alarm_rate=1e-4).detect(values).events
    assert (event.start, event.peak, event.channels) == (1716, 2000, (1, 0))


def test_normal_data_is_judged_as_if_it_were_new():
    values = seasonal(2 * NORMAL)
    scores = fitted(values).detect(values).scores
    assert abs(scores[:NORMAL].mean() - scores[NORMAL:].mean()) < 0.5


def test_a_causal_score_does_not_change_with_later_steps():
    values = seasonal(2000)
    detector = fitted(values, causal=True)
    before = detector.detect(values[NORMAL:]).scores
    values[1900:] += 50
    after = detector.detect(values[NORMAL:]).scores
    np.testing.assert_allclose(after[:400], before[:400], atol=1e-3)
    assert after[400] > detector.threshold


def test_a_stream_gives_the_scores_and_alarms_of_the_file():
    detector = EventDetector(small_model().eval(), causal=True).fit(seasonal(600))
    values = seasonal(700, seed=1)
    values[500] += 40
    values[200:204, 0] = np.nan
    whole, stream = detector.detect(values), AlarmStream(detector)
    updates = [stream.update(part) for part in np.split(values, [1, 2, 90, 499, 501])]
    scores, alarms = map(np.concatenate, zip(*updates, strict=True))
    np.testing.assert_allclose(scores, whole.scores, atol=0.02, rtol=0.01)
    assert np.flatnonzero(alarms).tolist() == [event.alarm for event in whole.events]
    assert alarms[500]


def test_echoes_are_dropped_and_near_stretches_joined():
    scores = np.zeros(400)
    scores[[50, 100, 101, 110, 300]] = 2, 9, 10, 8, 7
    blame = np.tile([1.0, 9.0], (400, 1))
    events = find_events(scores, blame, threshold=1, causal=False)
    assert events == [(100, 111, 101, 101, (1,)), (300, 301, 300, 300, (1,))]
    assert steps_within(events, 400)[[99, 105, 300]].tolist() == [0, 1, 2]
    assert [event.alarm for event in find_events(scores, blame, 1, causal=True)] == [50, 100, 300]


def test_misuse_is_named():
    values = seasonal(100)
    encoder = RawValues([values])
    with pytest.raises(InputError, match="false_alarm_rate"):
        EventDetector(encoder, false_alarm_rate=5)
    with pytest.raises(InputError, match="not fitted"):
        EventDetector(encoder).detect(values)
    with pytest.raises(InputError, match="at least 10 normal steps"):
        EventDetector(encoder).fit(values[:5])
    with pytest.raises(InputError, match="channels"):
        EventDetector(encoder).fit(values).detect(values[:, :1])
    with pytest.raises(InputError, match="causal=True"):
        AlarmStream(EventDetector(small_model()))


@pytest.mark.parametrize("channels", [[1], [0, 1]])
def test_a_sensor_that_goes_silent_is_an_event_even_beside_a_large_one(channels):
    values = seasonal(2600)
    values[1900, 0] += 3000
    values[2300:2400, channels] = values[2500:2510, channels] = np.nan
    *_, event = fitted(values).detect(values).events
    assert (event.start, event.stop, list(event.channels)) == (2316, 2400, channels)


def test_gaps_like_the_normal_ones_are_no_silence():
    values = seasonal(2600)
    values[300:400, 1] = values[2300:2400, 1] = np.nan
    assert not steps_within(fitted(values).detect(values).events, 2600)[2300:2400].any()


def test_a_stream_hears_a_silence_that_is_longer_than_its_memory():
    values = seasonal(2600)
    values[300:400, 1] = values[2000:2500, 1] = np.nan
    detector = EventDetector(small_model(), 1e-4, causal=True).fit(values[:NORMAL])
    stream = AlarmStream(detector)
    alarms = np.concatenate([stream.update(part)[1] for part in np.split(values[1900:], 7)])
    assert 1900 + np.flatnonzero(alarms)[-1] == 2300


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_constant_channel_that_moves_is_an_event_in_any_unit(unit):
    values = seasonal(2600)
    values[:, 1] = unit * np.where(np.arange(2600) // 100 == 22, 3, 2)
    (event,) = EventDetector(RawValues([values]), 1e-4).fit(values[:NORMAL]).detect(values).events
    assert event.start < 2250 < event.stop
    assert event.channels == (1,)


def test_a_larger_move_of_a_constant_stands_out_from_its_first_also_in_a_stream():
    values = seasonal(2600)
    values[:, 1] = 7
    values[1600:1620, 1], values[2400:2420, 1] = 7.5, 17
    detector = EventDetector(small_model(), causal=True).fit(values[:NORMAL])
    scores = detector.detect(values[NORMAL:]).scores
    assert scores[919] > 3 * scores[119] > 3 * detector.threshold
    stream = AlarmStream(detector)
    streamed = np.concatenate([stream.update(part)[0] for part in np.split(values[NORMAL:], 11)])
    np.testing.assert_allclose(streamed, scores, rtol=1e-3, atol=1e-2)
