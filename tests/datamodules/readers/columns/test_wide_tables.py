"""A row for each series."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from plants_lightning.errors import InputError
from tests.datamodules.readers.writers import Reading, lines, noise

WAVES = np.sin(np.arange(30) / 4 + 6 * noise(12, 1)).round(3)
CLASSES = np.arange(12) % 3 + 1


def assert_series(read, rows):
    assert [x.shape for x in read.series] == [(len(row), 1) for row in rows]
    assert_allclose(np.concatenate(read.series)[:, 0], np.concatenate(rows), rtol=1e-6)


@pytest.mark.parametrize("place", ["first", "last"])
@pytest.mark.parametrize("delimiter", ["\t", ",", "  "])
def test_a_label_before_or_after_the_steps(write, place, delimiter):
    rows = [[c, *x] if place == "first" else [*x, c] for c, x in zip(CLASSES, WAVES, strict=True)]
    read = Reading(write(lines(rows, delimiter), "waves.txt"))
    assert_series(read, WAVES)
    assert read.labels == list(map(str, CLASSES))


def test_a_trained_model_reads_a_single_row_with_or_without_its_label(write):
    schema = Reading(write(lines([c, *x] for c, x in zip(CLASSES, WAVES, strict=True)))).schema
    for row in ([2, *WAVES[1]], WAVES[1]):
        assert_series(Reading(write(lines([row])), schema), WAVES[1:2])


def test_ids_and_unequal_lengths(write):
    rows = [x[: 15 + i] for i, x in enumerate(WAVES)]
    padded = [[f"H{i}", *x, *[""] * (30 - len(x))] for i, x in enumerate(rows)]
    read = Reading(write(lines([[f"V{i + 1}" for i in range(31)], *padded])))
    assert_series(read, rows)
    assert read.ids[:2] == ["H0", "H1"]
    unpadded = write(lines([f"H{i}", *x] for i, x in enumerate(rows)))
    with pytest.raises(InputError, match=r"--data\.layout wide"):
        Reading(unpadded)
    assert_series(Reading(unpadded, layout="wide"), rows)


@pytest.mark.parametrize("names", [pd.date_range("2020-01-01", periods=30).date, range(1990, 2020)])
def test_steps_named_by_dates_or_years(write, names):
    read = Reading(write(lines([["Page", *names], *([f"p{i}", *x] for i, x in enumerate(WAVES))])))
    assert_series(read, WAVES)
    if not isinstance(names, range):
        assert read.step == 86_400


def test_doubt_is_asked_about_and_each_answer_works(write):
    path = write(lines(WAVES))
    with pytest.raises(InputError, match=r"--data\.layout to wide"):
        Reading(path)
    assert_series(Reading(path, layout="wide"), WAVES)
    assert_allclose(Reading(path, layout="channels_first").series, [WAVES.T], rtol=1e-6)
    assert_allclose(Reading(path, layout="channels_last").series, [WAVES], rtol=1e-6)


def test_rough_series_with_a_label_are_asked_about_unless_named_as_in_the_archive(write):
    text = lines([c, *x] for c, x in zip(CLASSES, noise(12, 30), strict=True))
    with pytest.raises(InputError, match=r"--data\.layout"):
        Reading(write(text))
    assert_series(Reading(write(text, "Rough_TRAIN.tsv")), noise(12, 30))


def test_series_that_are_all_alike_are_asked_about(write):
    alike = (WAVES[0] + noise(60, 30) / 100).round(4)
    with pytest.raises(InputError, match=r"--data\.layout"):
        Reading(write(lines([1 + i % 2, *x] for i, x in enumerate(alike))))


@pytest.mark.parametrize("values", [noise(200, 30), np.cumsum(noise(200, 30), axis=0).round(3)])
def test_many_channels_down_the_rows_stay_channels(write, values):
    names = [[f"ch{i}" for i in range(30)]]
    for header in (names, []):
        assert_allclose(Reading(write(lines([*header, *values]))).series, [values], rtol=1e-6)


def test_spectra_with_a_time_stay_channels(write):
    rows = [["time", *(f"band{i}" for i in range(30))], *([i, *x] for i, x in enumerate(WAVES))]
    assert_allclose(Reading(write(lines(rows))).series, [WAVES], rtol=1e-6)
