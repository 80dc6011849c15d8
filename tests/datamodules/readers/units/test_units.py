import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from plants_lightning.data import Schema
from plants_lightning.datamodules import ArrayDataModule, FileDataModule
from plants_lightning.datamodules.inspection import describe
from plants_lightning.errors import InputError
from tests.miniature import write_record


def column(name):
    return f"{name},other\n50,1\n212,2\n"


def first_channel(module):
    return [values[:, 0] for values in module.split("predict").series]


def record(path, unit, value=1.0):
    header = write_record(path, np.full((10, 1), value)).with_suffix(".hea")
    header.write_text(header.read_text().replace("/mV", f"/{unit}"), encoding="utf-8")
    return header


def test_only_unmistakable_units_are_read(load):
    units = {
        **{"power [kW]": "kW", "temp (°C)": "°C", "acc(m/s^2)": "m/s^2", "current (A)": "A"},
        **{"load_MW": "MW", "Temp (F)": "F", "sensor (left)": "", "gate (A)": "", "gate (B)": ""},
        **{"phase (C)": "", "wind_W": "", "price (min)": "", "sales (US)": "", "x[0]": ""},
    }
    schema = load(",".join(units) + "\n" + ",".join("7" * len(units))).schema
    assert dict(zip(schema.channels, schema.units, strict=True)) == units
    assert load(column("sensor (left)")).schema.units == ()


@pytest.mark.parametrize(
    ("trained", "given", "expected"),
    [
        ("power [kW]", "Power (W)", [0.05, 0.212]),
        ("power [mW]", "power [MW]", [50e9, 212e9]),
        ("power_MW", "power_mW", [50e-9, 212e-9]),
        ("power [W]", "POWER [KW]", [50e3, 212e3]),
        ("temp (°C)", "temp (°F)", [10, 100]),
        ("temp (°C)", "temp\uff08°F\uff09", [10, 100]),
        ("temp [K]", "temp (℃)", [323.15, 485.15]),
        ("acc (m/s²)", "acc (g)", [490.3325, 2079.0098]),
        ("mass (kg)", "mass (g)", [0.05, 0.212]),
        ("turn [rad/s]", "turn [°/s]", np.radians([50, 212])),
        ("flow [m3/h]", "flow [L/min]", [3, 12.72]),
        ("warming [°F/h]", "warming [°C/h]", [90, 381.6]),
        ("energy [kWh]", "energy [MJ]", [50 / 3.6, 212 / 3.6]),
    ],
)
def test_exact_conversions(load, trained, given, expected):
    schema = load(column(trained)).schema
    for remembered in (schema, Schema("none", schema.channels)):  # released models have only names
        module = load(column(given), remembered)
        assert_allclose(first_channel(module), [expected], rtol=1e-6)
        assert_array_equal(module.split("predict").series[0][:, 1], [1, 2])
        assert any(f"{given!r} was converted" in line for line in module.notes.lines())


@pytest.mark.parametrize(
    ("trained", "given"),
    [("p [kW]", "P [KW]"), ("p [MW]", "p [mw]"), ("ecg [µV]", "ecg (uV)"), ("a (x)", "A (X)")],
)
def test_another_spelling_changes_nothing(load, caplog, trained, given):
    assert_array_equal(
        first_channel(load(column(given), load(column(trained)).schema)), [[50, 212]]
    )
    assert not caplog.text


@pytest.mark.parametrize(
    ("trained", "given", "message"),
    [
        ("meter [kW]", "meter [kWh]", "in kWh where kW is expected.*Convert the values to kW"),
        ("p [kW]", "p [mw]", "no one exact conversion"),
        ("ecg [mV]", "ECG [MV]", "milli from mega"),
        ("delta T [K]", "delta T [°C]", "difference of temperatures"),
        ("power [kW]", "power", "lacks the channel"),
        ("sensor (left)", "sensor (right)", "lacks the channel"),
        ("phase (C)", "phase (F)", "lacks the channel"),
    ],
)
def test_anything_else_is_refused(load, trained, given, message):
    with pytest.raises(InputError, match=message):
        load(column(given), load(column(trained)).schema)


def test_one_quantity_in_two_units(load):
    both = load("p [mW],p [MW]\n1,2\n").schema
    assert_array_equal(load("p [MW],p [mW]\n2,1\n", both).split("predict").series, [[[1, 2]]])
    with pytest.raises(InputError, match=r"lacks the channel 'p \[mW\]'"):
        load("p [MW]\n2\n", both)


def test_a_row_of_units(load):
    schema = load("p,t2\nkW,°C\n1,2\n3,4\n", header_row=1).schema
    assert (schema.channels, schema.units) == (("p", "t2"), ("kW", "°C"))
    assert_allclose(first_channel(load("p,t2\n[W],[-]\n1,2\n3,4\n", schema)), [[0.001, 0.003]])
    assert_allclose(first_channel(load("p [W],t2\n1,2\n3,4\n", schema)), [[0.001, 0.003]])
    assert load("p,q\nnorth,south\n1,2\n3,4\n", header_row=1).schema.units == ()


def test_a_folder_is_brought_to_its_first_unit(write, tmp_path, caplog):
    write("power [kW]\n1\n2\n", "a.csv")
    pd.DataFrame({"power [W]": [3000, 4000]}).to_parquet(tmp_path / "b.parquet")
    module = FileDataModule(tmp_path)
    assert_allclose(first_channel(module), [[1, 2], [3, 4]])
    assert (module.schema.channels, module.schema.units) == (("power [kW]",), ("kW",))
    assert "Ignored" not in caplog.text
    write("power [kWh]\n1\n2\n", "c.csv")
    with pytest.raises(InputError, match=r"c\.csv gives"):
        FileDataModule(tmp_path).setup("fit")


def test_a_file_without_units_is_not_converted_with_its_neighbours(write, tmp_path):
    write("p\n1\n2\n", "a.csv")
    write("p\n[W]\n3000\n4000\n", "b.csv")
    module = FileDataModule(tmp_path)
    module.expect(Schema("none", ("p",), units=("kW",)))
    assert_allclose(first_channel(module), [[1, 2], [3, 4]])


def test_test_data_is_brought_to_the_units_of_the_training_data(write):
    module = FileDataModule(write(column("p [kW]")), write(column("p [W]"), "test.csv"))
    assert_allclose(module.split("test").series[0][:, 0], [0.05, 0.212])


def test_a_data_frame_is_converted_and_left_unchanged():
    watts = pd.DataFrame({"p [W]": [500.0, 1500.0]})
    module = ArrayDataModule(watts)
    module.expect(Schema("none", ("p [kW]",)))
    assert_array_equal(first_channel(module), [[0.5, 1.5]])
    assert watts["p [W]"].tolist() == [500, 1500]


def test_records(tmp_path):
    for name, unit in {"a": "mV", "b": "uV", "c": "µV"}.items():
        record(tmp_path / name, unit, 2)
    module = FileDataModule(tmp_path)
    assert module.schema.units == ("mV",)
    assert_allclose(np.array(first_channel(module))[:, 0], [2, 0.002, 0.002])
    module.expect(Schema("none", ("channel_0",), named=False, units=("uV",)))
    assert_allclose(np.array(first_channel(module))[:, 0], [2000, 2, 2])
    record(tmp_path / "d", "NU")
    with pytest.raises(InputError, match=r"d\.hea gives 'I' in NU where mV"):
        FileDataModule(tmp_path).setup("fit")


def test_records_in_segments(write, tmp_path, caplog):
    header = write("whole/2 1 100 20\na 10\nb 10\n", "whole.hea")
    for name in "ab":
        record(tmp_path / name, "µV")
    assert FileDataModule(header).schema.units == ("µV",)
    record(tmp_path / "b", "mV")
    assert FileDataModule(header).schema.units == ()
    assert "different units" in caplog.text


def test_the_report_shows_the_step_and_units(tmp_path):
    report = re.sub(" +", " ", describe(FileDataModule(record(tmp_path / "ecg", "uV"))))
    assert "time step 10 milliseconds (100 Hz)" in report
    assert "name min max missing unit\n I 1 1 0 uV" in report
