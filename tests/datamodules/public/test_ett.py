import numpy as np
import pandas as pd
import pytest

from plants_lightning.datamodules import ETTDataModule
from plants_lightning.errors import InputError
from tests.datamodules.zoo import edit_lines, replace
from tests.miniature import ETT_ARGUMENTS, write_ett


@pytest.fixture
def file(tmp_path):
    return write_ett(tmp_path) / "ETTh1.csv"


def load(file, **arguments):
    return ETTDataModule(file.stem, file.parent, **{**ETT_ARGUMENTS, **arguments})


def test_later_splits_keep_the_earlier_ones_as_history(file):
    data, table = load(file), pd.read_csv(file, index_col="date", parse_dates=True)
    bounds = {"train": (0, 600), "val": (600, 800), "test": (800, 1000), "predict": (0, 1050)}
    for name, (start, end) in bounds.items():
        split = data.split(name)
        assert (split.start(0), split.ids) == (start, ["ETTh1"])
        np.testing.assert_array_equal(split.series[0], table.to_numpy(np.float32)[:end])
        np.testing.assert_array_equal(split.times[0], table.index[:end])


def test_univariate_is_the_oil_temperature(file):
    data = load(file, univariate=True)
    assert data.schema.channels == ("OT",)
    np.testing.assert_allclose(data.split("predict").series[0][:, 0], pd.read_csv(file)["OT"])


def test_skipped_steps_stay_as_missing_values(file, caplog):
    whole = load(file).split("test")
    edit_lines(file, lambda lines: lines[:6] + lines[9:])
    gapped = load(file).split("test")
    whole.series[0][5:8] = np.nan
    np.testing.assert_array_equal(gapped.series, whole.series)
    np.testing.assert_array_equal(gapped.times, whole.times)
    assert "skips 3 steps, first after 2016-07-01T04:00:00" in caplog.text


def test_a_spreadsheet_export_in_reverse_order_reads_alike(file):
    expected = load(file).split("predict")
    table = pd.read_csv(file, parse_dates=["date"]).rename(columns=str.title).iloc[::-1, ::-1]
    table.to_csv(file, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", encoding="utf-8-sig")
    found = load(file).split("predict")
    np.testing.assert_array_equal(found.series, expected.series)
    np.testing.assert_array_equal(found.times, expected.times)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("07-01 02:00", "07-01 01:00", "2016-07-01T01:00:00 is repeated"),
        ("07-01 02:00", "07-01 02:10", "02:10:00 is not a multiple of 60 minutes"),
        ("2016-07-01 02:00", "2061-07-01 02:00", "most are absent"),
        ("02:00:00,", "02:00:00,about ", "row 4, column 'HUFL'.*as published"),
        (",OT", ",oil", "no column 'OT'"),
    ],
)
def test_faulty_rows_are_named(file, old, new, message):
    replace(file, old, new)
    with pytest.raises(InputError, match=message) as raised:
        load(file).setup("fit")
    assert "--data." not in str(raised.value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"split_steps": None}, "1050 steps and the splits need 14400"),
        ({"split_steps": [600, 200]}, "three positive sizes"),
        ({"horizons": [201]}, "between 1 and 200"),
        ({"horizons": []}, "number of horizons"),
    ],
)
def test_bad_settings_are_refused(file, arguments, message):
    with pytest.raises(InputError, match=message):
        load(file, **arguments).setup("fit")


@pytest.mark.parametrize(
    ("name", "per_hour", "horizons", "first"),
    [("ETTh1", 1, (24, 48, 168, 336, 720), 30.531), ("ETTm2", 4, (24, 48, 96, 288, 672), 38.662)],
)
def test_real_files(real_data, name, per_hour, horizons, first):
    data = ETTDataModule(name, real_data("ett", f"{name}.csv"))
    lengths = [len(data.split(part).series[0]) for part in ("train", "val", "test", "predict")]
    assert lengths == [hours * per_hour for hours in (8640, 11520, 14400, 17420)]
    assert data.schema.horizons == horizons
    assert data.split("train").series[0][0, -1] == pytest.approx(first)
