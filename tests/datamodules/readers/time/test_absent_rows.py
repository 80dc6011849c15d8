"""--data.gaps zero and hold, and --data.resample, beside what pandas makes of the same rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from plants_lightning.errors import InputError
from tests.datamodules.readers.writers import Reading, noise

DAYS = pd.date_range("2024-01-01", periods=120, name="date")


@pytest.fixture
def read(write):
    return lambda frame, expected=None, **options: Reading(
        write(frame.to_csv()), expected, **options
    )


def sales(share, seed=0):
    generator = np.random.default_rng(seed)
    sold = (generator.random(len(DAYS)) < share) * generator.integers(1, 9, len(DAYS))
    sold[[0, -1]] = 1
    return pd.Series(sold, DAYS, name="sold")


def events(count, days):
    seconds = np.random.default_rng(0).choice(days * 86_400, count, replace=False)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.sort(seconds), "s")
    return pd.Series(noise(count), times.rename("time"), name="a")


@pytest.mark.parametrize("share", [0.05, 0.3, 0.8])
def test_absent_days_are_zero_on_request_and_the_flag_is_named(read, share):
    sold = sales(share)
    found = read(sold[sold > 0], gaps="zero")
    assert_array_equal(found.values[:, 0], sold)
    assert_array_equal(found.split.times[0], DAYS)
    assert "--data.gaps zero" in read(sold[sold > 0]).warnings


def test_zeros_are_not_suggested_where_rows_have_them(read):
    assert "gaps zero" not in read(sales(0.5)[sales(0.8, seed=1) > 0]).warnings


def test_a_product_that_stops_selling_is_zero_until_the_table_ends(read):
    table = pd.concat([sales(0.5).to_frame().assign(id=name) for name in "ab"])
    table.loc[(table.id == "b") & (table.index > "2024-03-01"), "sold"] = 0
    found = read(table[table.sold > 0], gaps="zero")
    assert_array_equal(np.concatenate(found.series)[:, 0], table.sold)


def test_closed_days_are_no_days_without_sales(read):
    sold = sales(0.8)[DAYS.dayofweek < 6]
    assert_array_equal(read(sold[sold > 0], gaps="zero").values[:, 0], sold)


def test_a_price_is_held_where_sales_are_zero(read):
    table = sales(0.5).to_frame().assign(price=2.0 + (DAYS.month > 2))
    found = read(table[table.sold > 0], gaps="zero", horizons=[3], targets=["sold"])
    assert_array_equal(found.values[:, 0], table.sold)
    assert_array_equal(found.values[:, 1], table.price.where(table.sold > 0).ffill())


def test_an_empty_cell_stays_missing(read):
    sold = sales(0.5).astype(float)
    sold.iloc[50] = np.nan
    assert_array_equal(read(sold[sold != 0], gaps="zero").values[:, 0], sold)


@pytest.mark.parametrize("options", [{}, {"resample": "1h"}])
def test_changes_are_held_and_never_shown_early(read, options):
    changes = events(80, days=3)
    found = read(changes, gaps="hold", **options)
    times = pd.DatetimeIndex(found.split.times[0])
    assert len(set(np.diff(times))) == 1
    assert times[-1] >= changes.index[-1]
    assert_allclose(found.values[1:, 0], changes.reindex(times[1:], method="ffill"), rtol=1e-6)
    assert "--data.gaps hold" in read(changes).warnings


@pytest.mark.parametrize("step", ["6h", "1D", "MS"])
def test_events_are_averaged_or_added_up(read, step):
    values = events(3000, days=121)
    bins = values.resample(step)
    assert_allclose(read(values, resample=step).values[:, 0], bins.mean(), atol=1e-5)
    added = read(values, resample=step, gaps="zero")
    assert_allclose(added.values[:, 0], bins.sum(), atol=1e-4)
    assert_array_equal(added.split.times[0], bins.sum().index)


def test_sales_at_the_same_time_add_up(read):
    sold = sales(1)
    assert_array_equal(
        read(pd.concat([sold, sold]), resample="1D", gaps="zero").values[:, 0], 2 * sold
    )


@pytest.mark.parametrize("options", [{"gaps": "zero"}, {"other_step": "sum"}])
def test_a_month_that_has_only_begun_has_no_sum(read, options):
    sold = sales(1)[:100]
    found = read(sold, resample="MS", **options)
    assert_array_equal(found.values[:, 0], sold.resample("MS").sum()[:3])


def test_days_begin_at_the_local_midnight(read):
    hours = pd.date_range("2024-03-25", "2024-04-05", freq="h", tz="Europe/Paris", name="time")
    found = read(pd.Series(1, hours[:-1], name="a"), resample="1D", other_step="sum")
    assert found.values[:, 0].tolist() == [24] * 6 + [23] + [24] * 4


def test_labels_follow_their_rows(read):
    table = sales(1).to_frame().assign(state=np.where(np.arange(120) < 63, "low", "high"))
    found = read(table, resample="W", state_column="state")
    assert found.labels == [["low"] * 9 + ["high"] * 9]


def test_new_data_is_put_on_the_step_of_the_training_data(read):
    sold = sales(0.5)
    trained = read(sold[sold > 0], gaps="zero").schema
    assert read(sold.iloc[[0, -1]], trained, gaps="zero").values[:, 0].sum() == 2
    assert len(read(sold.iloc[[0, -1]], trained, gaps="zero").values) == 120


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resample": "often"}, "is no step"),
        ({"resample": "0h"}, "is no step"),
        ({"resample": "1h"}, "longer than 1 hour.*gaps hold"),
        ({"resample": "1ms", "gaps": "hold"}, "times longer"),
        ({"resample": "W", "other_step": "keep"}, "cannot be keep"),
        ({"gaps": "hold", "other_step": "mean"}, "Drop --data.other_step"),
    ],
)
def test_what_cannot_be_done_is_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read(sales(1), **options)
