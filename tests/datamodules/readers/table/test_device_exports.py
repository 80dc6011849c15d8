"""Text as devices and services write it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from plants_lightning.errors import InputError
from tests.datamodules.readers.writers import Reading, lines, noise

X = noise(30, 3)
CLOCK = pd.date_range("2021-01-30 10:00", periods=30, freq="10ms")
DAYS = pd.date_range("2024-01-01", periods=30).strftime("%Y-%m-%d")


@pytest.mark.parametrize("width", [1, 3])
def test_a_start_and_a_rate_in_the_first_rows(write, width):
    read = Reading(write(lines([["1700000000.000"] * width, [32.0] * width, *X[:, :width]], ", ")))
    assert_allclose(read.values, X[:, :width], rtol=1e-6)
    assert read.split.times[0][:2].tolist() == [1.7e9, 1.7e9 + 1 / 32]
    assert read.step == 1 / 32


@pytest.mark.parametrize("top", ["\n1.7e9\n\n4\n", "EDA\n1700000000\n4,0\n"])
def test_a_start_and_a_rate_in_other_spellings(write, top):
    read = Reading(write(top + "3\n5\n2\n" * 4))
    assert (read.values[:, 0].tolist(), read.step) == ([3, 5, 2] * 4, 0.25)


def test_a_quoted_semicolon_does_not_hide_the_last_channel(write):
    assert Reading(write('a,b\n"1","2.5;"\n"4","3.5;"\n')).values.tolist() == [[1, 2.5], [4, 3.5]]


def test_activity_counts_are_no_states(write):
    counts = np.random.default_rng(0).integers(0, 30, (200, 2))
    assert Reading(write("Activity,Light\n" + lines(counts))).channels == ("Activity", "Light")


def test_a_start_that_is_a_date(write):
    read = Reading(write(lines([["2023-05-01 08:00:00"], [4.0], *X[:, :1]])))
    assert read.split.times[0][4] == np.datetime64("2023-05-01T08:00:01")


@pytest.mark.parametrize("padding", ["", ",,"])
@pytest.mark.parametrize(("epoch", "step"), [("00:01:00", 60), ("00:00:00", 1 / 50)])
@pytest.mark.parametrize("names", ["", "Axis1,Axis2,Axis3\n"])
def test_a_preamble_gives_the_start_and_the_step(write, padding, epoch, step, names):
    preamble = [
        "--- Data File Created By ActiGraph GT3X+ date format d/M/yyyy at 50 Hz  Filter Normal ---",
        "Start Time 09:00:00",
        "Start Date 1/2/2021",
        f"Epoch Period (hh:mm:ss) {epoch}",
        "----------",
    ]
    read = Reading(write(lines([[line] for line in preamble], end=padding) + names + lines(X)))
    assert_allclose(read.values, X, rtol=1e-6)
    assert read.step == pytest.approx(step)
    assert read.split.times[0][0] == np.datetime64("2021-02-01T09:00")
    assert read.schema.named == bool(names)


def test_a_frequency_that_is_no_rate_gives_no_times(write):
    assert Reading(write("Low-pass filter at 40 Hz\na,b,c\n" + lines(X))).split.times is None


def test_settings_above_rows_without_names_and_milliseconds_after_a_colon(write):
    stamps = [time[:-3] for time in CLOCK.strftime("%Y-%m-%d %H:%M:%S:%f")]
    rows = [[stamp, *row] for stamp, row in zip(stamps, X, strict=True)]
    read = Reading(write("Device,Made\n\nSensor,x\nUnits,g\n" + lines(rows)))
    assert_allclose(read.values, X, rtol=1e-6)
    assert (read.split.times[0] == CLOCK).all()


def test_a_long_preamble_with_tables_of_its_own(write):
    minutes = pd.date_range("2021-03-15", periods=400, freq="min")
    counts = np.random.default_rng(0).integers(0, 300, 400)
    preamble = '"Setting:","made up"\n' * 130 + '"Interval","Start","Total"\n"REST","1","5"\n\n'
    rows = zip(range(1, 401), minutes.date, minutes.time, counts, ["ACTIVE"] * 400, strict=True)
    names = '"Line","Date","Time","Activity","Interval Status",\n\n'
    read = Reading(write(preamble + names + lines(rows, end=",")))
    assert read.channels == ("Activity",)
    assert_allclose(read.values[:, 0], counts)
    assert read.step == 60


def test_rows_that_end_in_a_semicolon_even_within_a_line(write):
    text = lines(
        [[1 + i // 15, "walk", 49105962326000 + i * 50_000_000, *X[i]] for i in range(30)], end=";"
    )
    read = Reading(write(text.replace(";\n", ";", 1), "raw.txt"), state_column="column_2")
    assert_allclose(np.concatenate(read.series), X, rtol=1e-6)
    assert "'column_3' rises as a clock" in read.warnings


def test_words_beside_subject_numbers_are_the_labels(write):
    activities = (["walk"] * 8 + ["sit"] * 7) * 2
    read = Reading(write(lines([[1 + i // 15, activities[i], *X[i]] for i in range(30)], end=";")))
    assert (read.schema.task, read.ids) == ("states", ["1", "2"])
    assert read.labels == [activities[:15]] * 2


def test_a_title_above_rows_without_names_names_no_column(write):
    read = Reading(write("Report,,\n,,\n" + lines(X)))
    assert not read.schema.named
    assert_allclose(read.values, X, rtol=1e-6)


def test_a_semicolon_after_one_number_leaves_its_comma_decimal(write):
    assert Reading(write("1,5;\n2,25;\n3,5;\n")).values.tolist() == [[1.5], [2.25], [3.5]]


def test_stray_separators_and_fractions_that_all_have_three_digits(write):
    rows = [
        [day, f"{abs(x) + 1:.3f}".replace(".", ",")] for day, x in zip(DAYS, X[:, 0], strict=True)
    ]
    path = write("Date;a;;,,,\n" + lines(rows, ";", ";;") + ";;;,,,\n" * 3)
    read = Reading(path)
    assert_allclose(read.values[:, 0], abs(X[:, 0]) + 1, rtol=1e-6)
    assert "--data.decimal '.'" in read.warnings
    assert_allclose(Reading(path, decimal=".").values, 1000 * read.values, rtol=1e-6)


def test_spare_delimiters_far_down_the_file(write):
    assert Reading(write("a,b\n" + "1,2\n" * 1500 + "3,4,,\n")).values[-1].tolist() == [3, 4]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Title,,,\nDate,Act,Steps,Act\n,Counts,,Level\n", ("Act Counts", "Steps", "Act Level")),
        ("Price,Close,Close,Open\nTicker,A,B,A\nDate,,,\n", ("Close A", "Close B", "Open A")),
        ("Ticker,A,A,B\nPrice,Close,Open,Close\nDate,,,\n", ("A Close", "A Open", "B Close")),
        (",Acc,,Gyro\nDate,x,y,x\n", ("Acc x", "y", "Gyro x")),
    ],
)
def test_names_over_several_rows(write, header, names):
    read = Reading(write(header + lines([day, *row] for day, row in zip(DAYS, X, strict=True))))
    assert read.channels == names
    assert_allclose(read.values, X, rtol=1e-6)


def test_skip_rows_and_sample_rate(write):
    path = write('an "unclosed quote\n7,8,9\n' + lines(X))
    read = Reading(path, skip_rows=2, sample_rate=8)
    assert_allclose(read.values, X, rtol=1e-6)
    assert read.step == 0.125
    assert_allclose(Reading(path, skip_rows=2, header_row=0).values, X, rtol=1e-6)
    with pytest.raises(InputError, match=r"empty after the rows of --data\.skip_rows"):
        Reading(path, skip_rows=99)
    with pytest.raises(InputError, match="Both count from the top"):
        Reading(path, skip_rows=2, header_row=1)


def test_sample_rate_replaces_a_coarse_clock(write):
    path = write("time,a\n" + lines([f"2024-01-01 00:00:0{i // 10}", X[i, 0]] for i in range(30)))
    with pytest.raises(InputError, match=r"--data\.sample_rate"):
        Reading(path)
    read = Reading(path, sample_rate=10)
    assert read.split.times[0][11] == np.datetime64("2024-01-01T00:00:01.1")
    assert not read.warnings
    assert "do not fit --data.sample_rate 2" in Reading(path, sample_rate=2).warnings


@pytest.mark.parametrize("rate", [800, 400, 300, 700])
@pytest.mark.parametrize("rounding", [np.floor, np.round])
@pytest.mark.parametrize("form", ["ms", "seconds", "dates"])
def test_rounded_times_show_no_false_gaps(write, rate, rounding, form):
    ms = rounding(np.arange(400) * 1000 / rate + 1e-9).astype(int)
    times = {"ms": ms, "seconds": ms / 1000, "dates": np.datetime64("2024-01-01", "ms") + ms}[form]
    name = {"ms": "time_ms", "seconds": "time_s", "dates": "time"}[form]
    read = Reading(write(f"{name},a\n" + lines(zip(times, noise(400), strict=True))))
    assert (read.values.shape, read.warnings) == ((400, 1), "")
    assert read.step == pytest.approx(1 / rate, rel=2e-3)


def test_a_rounded_clock_whose_rate_wanders_shows_no_false_gaps(write):
    seconds = np.cumsum(np.linspace(1.04, 1.07, 1000)).astype(int)
    read = Reading(write("time_s,a\n" + lines(zip(seconds, noise(1000), strict=True))))
    assert (read.split.times[0].tolist(), read.warnings) == (seconds.tolist(), "")


def test_real_gaps_among_rounded_or_whole_times_are_filled(write):
    paused = np.delete(np.arange(400) * 5 // 4, range(200, 240))
    lost = np.flatnonzero(np.random.default_rng(0).random(400) > 0.1)
    for times, absent in ((paused, 40), (lost, np.ptp(lost) + 1 - len(lost))):
        read = Reading(write("time,a\n" + lines(zip(times, noise(400), strict=False))))
        assert np.isnan(read.values).sum() == absent


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%d/%m/%Y %H:%M"])
def test_a_format_for_the_date_alone_or_with_its_clock(write, spelling):
    text = "Date;Time;a\n01/02/2021;23:00;1\n02/02/2021;00:00;5\n02/02/2021;01:00;2\n"
    times = Reading(write(text), date_format=spelling).split.times[0]
    assert (times == pd.date_range("2021-02-01 23:00", periods=3, freq="h")).all()


@pytest.mark.parametrize(
    ("code", "level"), [(-9999, 0), (-200, 900), (999.9, 20), (-32768, 0), (1e20, 0)]
)
def test_a_code_for_missing_values_is_warned_of_with_its_flag(write, tmp_path, code, level):
    values = level + X * (1 + level / 10)
    values[[3, 4], 1] = code
    np.save(tmp_path / "x.npy", values)
    for path in (write("a,b,c\n" + lines(values)), tmp_path / "x.npy"):
        assert f"--data.missing_values '[{code}]'" in Reading(path).warnings
        read = Reading(path, missing_values=[code])
        assert np.argwhere(np.isnan(read.values)).tolist() == [[3, 1], [4, 1]]
        assert not read.warnings


def test_an_ordinary_extreme_is_no_code(write):
    values = np.random.default_rng(0).integers(-200, 100, (500, 1)).clip(-200, 99)
    assert {-200, 99} <= set(values.ravel())
    assert not Reading(write("a\n" + lines(values))).warnings
