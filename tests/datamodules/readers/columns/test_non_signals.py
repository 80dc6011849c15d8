"""Columns of numbers that must not be trained on silently."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from plants_lightning.data import Schema
from plants_lightning.errors import InputError
from tests.datamodules.readers.writers import Reading, noise

N = 48
ROW = np.arange(N)
HOURS = pd.date_range("2021-01-31", periods=N, freq="h")
SIGNALS = {"a": noise(N), "b": noise(N, seed=1)}
PARTS = {"year": HOURS.year, "month": HOURS.month, "day": HOURS.day, "hour": HOURS.hour}


@pytest.fixture
def read(write):
    def read_columns(columns, header=True, **options):
        return Reading(write(pd.DataFrame(columns).to_csv(index=False, header=header)), **options)

    return read_columns


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("No", ROW + 1),
        ("Packet Counter", ROW + 7000),
        ("seconds_elapsed", 0.05 + 3600.0 * ROW),
        ("logged", 1_700_000_000_000 + 3_600_000 * ROW),
        ("hour", HOURS.hour),
        ("changepoint", ROW == 9),
        ("activity_id", ROW // 12),
        ("participant", np.full(N, 7)),
    ],
)
@pytest.mark.parametrize("position", [0, 2, 3])
def test_what_is_surely_no_signal_is_left_out_anywhere(read, name, values, position):
    columns = [("date", HOURS), *SIGNALS.items()]
    columns.insert(position, (name, np.asarray(values) * 1))
    found = read(dict(columns))
    assert found.channels == ("a", "b")
    assert name in found.warnings
    assert read(dict(columns), channels=["a", name]).channels == ("a", name)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("q", ROW),
        ("q", 5 + ROW / 4),
        ("q", ROW // 12 * 7),
        ("fault", ROW // 40),
        ("month", ROW % 5 + 1),
        ("weekday", ROW % 7),
    ],
)
def test_what_may_be_no_signal_stays_with_a_warning(read, name, values):
    found = read({**SIGNALS, name: values})
    assert found.channels == ("a", "b", name)
    assert f"""--data.ignore_columns '["{name}"]'""" in found.warnings
    assert not read({**SIGNALS, name: values}, ignore_columns=[name]).warnings


def test_signals_that_look_a_little_like_those_are_left_alone(read):
    generator = np.random.default_rng(0)
    columns = {
        "meter": np.cumsum(generator.integers(0, 50, N)),
        "hr": generator.integers(50, 90, N),
        "min": generator.integers(0, 20, N),
        "valve": ROW // 6 % 2,
        "run": ROW // 6 % 2,
        "units": generator.integers(0, 9, N),
    }
    found = read({"date": HOURS, **columns})
    assert (found.channels, len(found.series), found.warnings) == (tuple(columns), 1, "")


def test_a_label_in_another_spelling_is_warned_of(read):
    columns = {**SIGNALS, "label": np.where(ROW // 6 % 2, "sit", "run"), "code": ROW // 6 % 2}
    assert "'code' repeats the label 'label'" in read(columns).warnings


@pytest.mark.parametrize("header", [True, False])
def test_date_parts_make_the_time(read, header):
    found = read({"No": ROW + 1, **PARTS, **SIGNALS}, header)
    assert (found.split.times[0] == HOURS).all()
    assert_allclose(found.values[:, 0], SIGNALS["a"], rtol=1e-6)
    assert found.values.shape == (N, 2)


@pytest.mark.parametrize(
    "columns",
    [
        {"YEAR": HOURS.year, "DOY": HOURS.dayofyear, "HR": HOURS.hour},
        {"dteday": HOURS.date, "hr": HOURS.hour},
        {"Year": HOURS.year, "Month": HOURS.month, "Day": HOURS.day, "Time": HOURS.time},
    ],
)
def test_other_parts_of_a_time(read, columns):
    found = read(columns | SIGNALS)
    assert (found.split.times[0] == HOURS).all()
    assert found.channels == ("a", "b")


def test_parts_that_do_not_tell_rows_apart_make_no_time(read):
    found = read({"year": HOURS.year, "month": HOURS.month, **SIGNALS})
    assert found.split.times is None
    assert "'month' looks like a part of a date" in found.warnings


def test_a_known_column_stays_a_channel(read):
    found = read(PARTS | SIGNALS, horizons=2, known_columns="hour")
    assert (found.channels, found.step) == (("hour", "a", "b"), 3600)


def test_unix_times_under_any_name_are_the_time(read):
    found = read({"a": SIGNALS["a"], "when": 1_700_000_000 + 60 * ROW, "b": SIGNALS["b"]})
    assert (found.channels, found.step) == (("a", "b"), 60)


@pytest.mark.parametrize("by_date", [False, True])
@pytest.mark.parametrize("given", [None, ["store", "item"]])
def test_several_columns_make_an_id(read, by_date, given):
    keys = {"date": HOURS[ROW % 12], "store": 1 + ROW // 24, "item": 1 + ROW // 12 % 2}
    frame = pd.DataFrame(keys | {"sales": ROW * 7 % 31})
    found = read(frame.sort_values("date", kind="stable") if by_date else frame, id_column=given)
    assert found.ids == ["1/1", "1/2", "2/1", "2/2"]
    assert_allclose(np.concatenate(found.series)[:, 0], ROW * 7 % 31)


def test_a_measurement_never_becomes_the_id_of_repeated_times(read):
    with pytest.raises(InputError, match="repeats the time"):
        read({"date": HOURS[ROW // 2], "level": ROW % 2, **SIGNALS})


@pytest.mark.parametrize("header", [True, False])
def test_units_and_their_cycles(read, header):
    lengths = [20, 12, 16]
    keys = {
        "unit_nr": np.repeat([1, 2, 3], lengths),
        "cycle": np.concatenate([ROW[:n] for n in lengths]),
    }
    found = read(keys | SIGNALS, header)
    assert [x.shape for x in found.series] == [(n, 2) for n in lengths]
    one_unit = read(pd.DataFrame(keys | SIGNALS)[:20], header, expected=found.schema)
    assert_allclose(one_unit.series, found.series[:1])


@pytest.mark.parametrize("named", [True, False])
def test_a_model_that_was_trained_on_such_columns_still_gets_them(read, named):
    columns = {"unit": 1 + ROW // 24, "No": ROW % 24, **PARTS, **SIGNALS}
    channels = tuple(columns) if named else tuple(f"channel_{i}" for i in range(len(columns)))
    found = read(columns, named, expected=Schema("none", channels, named, recording=True))
    assert_allclose(found.series, [pd.DataFrame(columns)], rtol=1e-6)


def test_the_one_subject_of_a_file_without_names_is_no_channel(read):
    found = read({"who": 1600, "doing": np.where(ROW < 24, "A", "B"), **SIGNALS}, header=False)
    assert (found.ids, found.values.shape) == (["1600"], (N, 2))


def test_words_as_anomaly_flags(read):
    words = np.select([ROW == 5, ROW == 9], ["Attack", "Service"], "Normal")
    for chosen, steps in ((None, [5, 9]), (["attack"], [5])):
        found = read({**SIGNALS, "mode": words}, anomaly_column="mode", anomaly_values=chosen)
        assert np.flatnonzero(found.split.labels[0]).tolist() == steps
    with pytest.raises(InputError, match=r"--data\.anomaly_values"):
        read({**SIGNALS, "mode": np.where(ROW == 5, "red", "green")}, anomaly_column="mode")
