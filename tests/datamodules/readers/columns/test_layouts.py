"""Tables as people lay them out."""

from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from plants_lightning.datamodules import ArrayDataModule
from plants_lightning.errors import InputError
from tests.datamodules.readers.writers import Reading, lines, noise

DAYS = pd.date_range("2024-02-01", periods=30)
DATES = DAYS.strftime("%Y-%m-%d")
VALUES = noise(30, 2)
MONTHS = pd.date_range("2005", periods=12, freq="MS").strftime("%b").tolist()
ROWS = [(date, *row) for date, row in zip(DATES, VALUES, strict=True)]


def across(names, keys, values):
    return lines([names, *((key, *row) for key, row in zip(keys, values, strict=True))])


@pytest.mark.parametrize(
    ("names", "first", "step"),
    [
        ([f"{hour:02}:00" for hour in range(24)], "00:00", "h"),
        ([f"{hour}:00" for hour in range(1, 25)], "01:00", "h"),
        ([f"{n // 2 % 24:02}:{n % 2 * 30:02}" for n in range(1, 49)], "00:30", "30min"),
        ([f"{hour:02}:00-{hour + 1:02}:00" for hour in range(24)], "00:00", "h"),
        ([f"{(hour - 1) % 12 + 1} {'AP'[hour // 12]}M" for hour in range(24)], "00:00", "h"),
        ([f"H{hour}" for hour in range(1, 25)], "00:00", "h"),
    ],
)
def test_a_row_for_each_day_is_one_series(write, names, first, step):
    values = noise(30, len(names))
    read = Reading(write(across(["date", *names], DATES, values)))
    assert_allclose(read.values, values.reshape(-1, 1), rtol=1e-6)
    times = pd.date_range(f"2024-02-01 {first}", periods=values.size, freq=step)
    assert_array_equal(read.split.times[0], times)
    assert "--data.layout channels_last" in read.warnings


@pytest.mark.parametrize("spelling", ["{}:00", "H{}"])
def test_hours_in_the_order_of_the_alphabet_keep_their_times(write, spelling):
    frame = pd.DataFrame(noise(30, 24), DATES.rename("date"), map(spelling.format, range(24)))
    read = Reading(write(frame.sort_index(axis="columns").to_csv()))
    assert_allclose(read.values[:, 0], frame.to_numpy().ravel(), rtol=1e-6)


def test_a_row_for_each_year_ends_with_its_last_month_and_has_no_total(write):
    values = noise(4, 13)
    values[3, 5:12] = np.nan
    read = Reading(write(across(["Year", *MONTHS, "Annual"], range(2005, 2009), values)))
    assert_allclose(read.values[:, 0], values[:, :12].ravel()[:41], rtol=1e-6)
    assert_array_equal(read.split.times[0], pd.date_range("2005", periods=41, freq="MS"))
    assert read.channels == ("value",) and "'Annual'" in read.warnings


def test_a_year_from_april_needs_the_flag_and_keeps_its_months(write):
    path = write(across(["Year", *MONTHS[3:], *MONTHS[:3]], range(2005, 2009), noise(4, 12)))
    assert "--data.layout periods" in Reading(path).warnings
    times = Reading(path, layout="periods").split.times[0]
    assert_array_equal(times, pd.date_range("2005-04", periods=48, freq="MS"))


@pytest.mark.parametrize(
    ("names", "day", "first", "step"),
    [
        (MONTHS, "12-31", "2005-01", "MS"),
        (MONTHS, "07-01", "2005-01", "MS"),
        ([*MONTHS[3:], *MONTHS[:3]], "03-31", "2004-04", "MS"),
        ([*MONTHS[3:], *MONTHS[:3]], "04-01", "2005-04", "MS"),
        (["Q1", "Q2", "Q3", "Q4"], "12-31", "2005-01", "3MS"),
        (["Q1", "Q2", "Q3", "Q4"], "06-30", "2004-07", "3MS"),
    ],
)
def test_a_year_may_be_named_by_another_of_its_days(write, names, day, first, step):
    values, dates = noise(5, len(names)), [f"{year}-{day}" for year in range(2005, 2010)]
    path = write(across(["date", *names], dates, values))
    assert "--data.layout" in Reading(path).warnings
    times = Reading(path, layout="periods").split.times[0]
    assert_array_equal(times, pd.date_range(first, periods=values.size, freq=step))


def test_a_month_may_be_named_by_its_last_day(write):
    ends = pd.date_range("2023-02-01", periods=12, freq="MS").shift(-1, "D").strftime("%F")
    path = write(across(["date", *(f"d{n}" for n in range(1, 32))], ends, noise(12, 31)))
    times = Reading(path, layout="periods").split.times[0]
    assert_array_equal(times, pd.date_range("2023", periods=365))


def test_days_that_a_month_lacks_are_no_steps(write):
    keys = [f"2023,{month}" for month in range(1, 13)]
    path = write(across(["Year,Month", *(f"d{n}" for n in range(1, 32))], keys, noise(12, 31)))
    read = Reading(path, layout="periods")
    assert_array_equal(read.split.times[0], pd.date_range("2023", periods=365))
    assert read.values[59, 0] == pytest.approx(noise(12, 31)[2, 0])


def test_a_week_may_be_named_by_its_last_day(write):
    sundays = pd.date_range("2024-01-07", periods=8, freq="7D").strftime("%F")
    path = write(across(["week", "Mon", "Tue", "Wed", "Thu", "Fri"], sundays, noise(8, 5)))
    assert_array_equal(Reading(path).split.times[0], pd.bdate_range("2024-01-01", periods=40))


def test_each_meter_keeps_its_own_days(write):
    values = noise(60, 24)
    keys = [f"{meter},{date}" for date in DATES for meter in "ab"]
    read = Reading(write(across(["meter,date", *(f"h{n}" for n in range(24))], keys, values)))
    assert read.ids == ["a", "b"]
    assert_allclose(read.series[1][:, 0], values[1::2].ravel(), rtol=1e-6)


@pytest.mark.parametrize(
    "names",
    [[f"{n}月" for n in range(1, 13)], [f"{name}o" for name in "abcdefghijkl"], range(1, 13)],
)
def test_columns_that_may_be_months_name_a_flag_that_works(write, names):
    values = noise(15, 12)
    path = write(across(["year", *names], range(2005, 2020), values))
    assert Reading(path).values.shape == (15, 12)
    assert "--data.layout periods" in Reading(path).warnings
    assert_allclose(Reading(path, layout="periods").values[:, 0], values.ravel(), rtol=1e-6)


def test_a_frame_has_its_months_across_on_request_and_an_array_cannot():
    frame = pd.DataFrame(noise(6, 12), pd.Index(range(2005, 2011), name="year"), MONTHS)
    series = ArrayDataModule(frame, layout="periods").require("predict").series
    assert_allclose(series[0][:, 0], frame.to_numpy().ravel(), rtol=1e-6)
    with pytest.raises(InputError, match="periods needs a table"):
        ArrayDataModule(frame.to_numpy(), layout="periods").setup("fit")


def test_hours_stay_channels_on_request_and_for_a_model_that_had_them(write):
    path = write(across(["date", *(f"{n}:00" for n in range(24))], DATES, noise(30, 24)))
    trained = Reading(path, layout="channels_last")
    assert trained.values.shape == Reading(path, trained.schema).values.shape == (30, 24)
    with pytest.raises(InputError, match="periods needs"):
        Reading(write(lines([("date", "a", "b"), *ROWS])), layout="periods")


@pytest.mark.parametrize(
    "footer",
    [
        "Total,1,2\nAverage,3,4\n\nNote: provisional, as are a, b, c and d.\nExported today",
        "Yhteensä,1,2\n",
        "\nExported,2024-06-10\n",
        "-----\n1) provisional\n30 rows selected\n",
        "合計,1,2\n,,\n* provisional,,\n",
        '\n\n"Source: our own, mostly"\n',
    ],
)
def test_a_footer_is_skipped_in_any_language(write, footer):
    read = Reading(write(lines([("date", "a", "b"), *ROWS]) + footer))
    assert_allclose(read.values, VALUES, rtol=1e-6)
    assert "Skipped totals or notes" in read.warnings


@pytest.mark.parametrize(("is_sum", "count"), [(True, 30), (False, 31)])
def test_a_last_row_of_sums_is_told_from_another_series(write, is_sum, count):
    values = noise(30, 10)
    rows = np.vstack([values, values.sum(axis=0) + (not is_sum)])
    ids = [*(f"shop{n}" for n in range(30)), "Yhteensä"]
    path = write(across(["id", *(f"t{n}" for n in range(10))], ids, rows))
    assert len(Reading(path, layout="wide").series) == count


@pytest.mark.parametrize("name", ["Total", "Summe", "Gesamt"])
def test_a_named_total_is_skipped_below_few_series(write, name):
    path = write(across(["id", *(f"t{n}" for n in range(10))], [*"abc", name], noise(4, 10)))
    assert Reading(path, layout="wide").ids == ["a", "b", "c"]


def test_sums_without_a_date_or_a_word_are_skipped(write):
    read = Reading(write(lines([("date", "a", "b"), *ROWS, ("", *VALUES.sum(axis=0))])))
    assert_allclose(read.values, VALUES, rtol=1e-6)


def test_a_mark_that_equals_the_only_other_one_is_no_sum(write):
    rows = [(name, "1" if name in "gh" else "") for name in "abcdefgh"]
    assert len(Reading(write(lines([("code", "flag"), *rows]))).values) == 8


def test_last_rows_with_missing_values_are_no_footer(write):
    rows = [("walk", *row) for row in VALUES] + [("run", "NA", 1), ("sit", "", "")]
    assert Reading(write(lines([("state", "a", "b"), *rows]))).values.shape == (32, 2)


def test_repeated_names_are_numbered_and_keep_their_units(write):
    rows = [(date, a, date, b, 1 + a) for date, a, b in ROWS]
    read = Reading(write(lines([("date", "p [kW]", "date", "p [kW]", "p [kW]_2"), *rows])))
    assert read.channels == ("p [kW]", "p [kW]_3", "p [kW]_2")
    assert read.schema.units[:2] == ("kW", "kW") and "p [kW]_3" in read.warnings
    assert_allclose(read.values[:, :2], VALUES, rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"skip_rows": 6}])
@pytest.mark.parametrize("mark", ".,")
def test_settings_above_one_column_give_its_rate_and_unit(write, mark, options):
    values = np.round(40 * noise(200).clip(-3, 3) + 0.5, 0) + np.sign(noise(200)) * 0.037
    values = values[np.abs(values) > 1]
    settings = 'Device,"Watch0,0"\nSample Rate,512 hertz\n\nLead,Lead I\nUnit,µV\n\n'
    path = write(settings + "".join(f"{value:.3f}\n".replace(".", mark) for value in values))
    read = Reading(path, **options)
    assert_allclose(read.values, values[:, None], rtol=1e-6)
    assert (read.step, read.schema.units) == (pytest.approx(1 / 512), ("µV",))


def test_settings_need_no_blank_line_below_them(write):
    read = Reading(
        write("Export\n# Sampling Rate (Hz):= 1000.00\n# Labels:= ECG\n" + lines(VALUES[:, :1]))
    )
    assert (read.values.shape, read.step) == ((30, 1), 0.001)


def test_a_letter_among_the_settings_is_no_unit(write):
    assert not Reading(write("Name,Ann\nSex,F\n\n" + lines(VALUES[:, :1]))).schema.units


def test_a_frequency_of_unknown_meaning_names_the_flag(write):
    read = Reading(write("Gerät: X\nAbtastrate: 250 Hz\n\na,b\n" + lines(VALUES)))
    assert read.schema.time_step is None and "--data.sample_rate 250" in read.warnings


@pytest.mark.parametrize("mark", ".,")
def test_a_logger_may_leave_off_its_column_of_comments(write, mark):
    rows = [(f"{n / 1000:.6f}", *row) for n, row in enumerate(VALUES)]
    rows[0] += ("start",)
    head = [("Logger", ""), ("Delta_X", "0.001000", "0.001000"), ("X", "a", "b", "Comment")]
    read = Reading(write(lines(head + rows, "\t").replace(".", mark), "rig.lvm"))
    assert_allclose(read.values, VALUES, rtol=1e-6)
    assert read.step == pytest.approx(0.001) and read.schema.time_step.unit == "seconds"


@pytest.mark.parametrize("name", ["Lfd. Nr.", "序号"])
def test_a_row_counter_is_told_by_its_values(write, name):
    rows = [(number, *row) for number, row in enumerate(ROWS, 1)]
    assert Reading(write(lines([(name, "date", "a", "b"), *rows]))).channels == ("a", "b")


@pytest.mark.parametrize("shops", ["a", "ab"])
@pytest.mark.parametrize(
    ("parts", "step"), [("day month year", "D"), ("year month", "MS"), ("day month year hour", "h")]
)
def test_the_parts_of_a_date_are_told_by_their_values(write, parts, step, shops):
    times = pd.date_range("2023-12-31", periods=60, freq=step)
    names = [
        {"day": "Tag", "month": "mes", "year": "année", "hour": "ora"}[p] for p in parts.split()
    ]
    rows = [
        (shop, *(getattr(time, part) for part in parts.split()), value)
        for time, value in zip(times, noise(60), strict=True)
        for shop in shops
    ]
    read = Reading(write(lines([("shop", *names, "v"), *rows])))
    assert read.channels == ("v",) and len(read.series) == len(shops)
    assert_array_equal(read.split.times[0], times)


@pytest.mark.parametrize("odd", ["North\u00a0Shop", "North  Shop", "North \u200bShop"])
def test_ids_that_look_the_same_are_one(write, odd):
    rows = [("North Shop" if n < 20 else odd, *row) for n, row in enumerate(ROWS)]
    read = Reading(write(lines([("id", "date", "a", "b"), *rows])))
    assert read.ids == ["North Shop"] and len(read.values) == 30


def test_sensors_that_log_side_by_side_are_series_of_their_own(write):
    seconds = np.random.default_rng(0).integers(1, 900, (2, 30)).cumsum(axis=1)
    rows = [
        (name, "unavailable" if n == 5 else VALUES[n, 0], DAYS[0] + pd.Timedelta(seconds=second))
        for name, times in zip(("hall", "loft"), seconds, strict=True)
        for n, second in enumerate(times)
    ]
    read = Reading(write(lines([("entity", "state", "changed"), *rows])))
    assert read.ids == ["hall", "loft"] and np.isnan(read.values[5, 0])
    assert "--data.gaps hold" in read.warnings


def test_a_line_may_be_a_long_recording(write):
    """Each line is longer than the 131,072 characters that the csv module allows a field."""
    values = noise(3, 4000)
    cells = [[f"{value:.32f}" for value in row] for row in values]
    path = write(across(["id", *(f"{'t' * 30}{n}" for n in range(4000))], "abc", cells))
    assert_allclose(np.array(Reading(path, layout="wide").series)[..., 0], values, rtol=1e-6)


def test_a_day_may_end_at_24_o_clock(tmp_path, write):
    times, book = pd.date_range("2024-03-04", periods=30, freq="h"), openpyxl.Workbook()
    rows = [(t.date(), f"{t.hour + 1}:00", a) for t, a in zip(times, VALUES[:, 0], strict=True)]
    book.active.append(("Date", "Time", "a"))
    for number, (time, (date, _, a)) in enumerate(zip(times, rows, strict=True), 2):
        book.active.append((date, (time.hour + 1) / 24, a))
        book.active.cell(number, 2).number_format = "h:mm"
    book.save(tmp_path / "book.xlsx")
    for path in (tmp_path / "book.xlsx", write(lines([("Date", "Time", "a"), *rows]))):
        assert_array_equal(Reading(path).split.times[0], times + pd.Timedelta("1h"))


def sheet(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("start", "late"), [(timedelta(0), 0), (timedelta(0), 1), (datetime(1900, 1, 1), 0)]
)
def test_times_of_day_may_be_durations_or_on_the_first_day(tmp_path, start, late):
    times = pd.date_range("2024-03-04", periods=30, freq="h")
    rows = [
        (time.date(), start + timedelta(hours=time.hour + late), a)
        for time, a in zip(times, VALUES[:, 0], strict=True)
    ]
    read = Reading(sheet(tmp_path / "book.xlsx", [("Date", "Time", "a"), *rows]))
    assert read.channels == ("a",)
    assert_array_equal(read.split.times[0], times + timedelta(hours=late))


def test_a_measured_duration_stays_a_channel(tmp_path):
    slept = np.random.default_rng(0).integers(300, 540, (30, 4))
    rows = [
        (name, day.date(), timedelta(minutes=int(minutes)))
        for day, night in zip(DAYS, slept, strict=True)
        for name, minutes in zip("abcd", night, strict=True)
    ]
    read = Reading(sheet(tmp_path / "book.xlsx", [("id", "date", "sleep"), *rows]))
    assert_allclose(np.hstack(read.series), 60 * slept)


@pytest.mark.parametrize("stray", [None, "XFD5", "ALL50000"])
def test_a_sheet_with_cells_for_date_and_time_and_a_stray_one(tmp_path, stray):
    times, book = pd.date_range("2024-03-04", periods=30, freq="h"), openpyxl.Workbook()
    book.active.append(("Date", "Time", "a", "b"))
    for time, row in zip(times, VALUES, strict=True):
        book.active.append((time.date(), time.time(), *row))
    if stray:
        book.active[stray] = "x"
    book.save(tmp_path / "book.xlsx")
    read = Reading(tmp_path / "book.xlsx")
    assert_allclose(read.values, VALUES, rtol=1e-6)
    assert_array_equal(read.split.times[0], times)
    assert ("far from the table" in read.warnings) == bool(stray)
