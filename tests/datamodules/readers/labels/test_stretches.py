"""Labels from a table of starts and ends."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from plants_lightning.datamodules import FileDataModule
from plants_lightning.errors import InputError
from tests.support import fit_command, plants, regimes

VALUES = np.random.default_rng(0).normal(size=20)
DATED = "start,end,label\n{0}2{1},{0}5{1},a\n{0}5{1},{0}9{1},b\n"
CLOCKS = {
    "dates": pd.date_range("2024-03-01 08:00", periods=20, freq="s"),
    "zoned": pd.date_range("2024-03-01 08:00", periods=20, freq="s", tz="Europe/Paris"),
    "seconds": np.arange(20) / 10,
    "none": None,
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(table, clock="none", ids=None, name="labels.csv", **settings):
    frame = pd.DataFrame({"x": VALUES})
    if CLOCKS[clock] is not None:
        frame["time_s" if clock == "seconds" else "time"] = CLOCKS[clock]
    if ids:
        frame = pd.concat(frame.assign(id=each) for each in ids)
    frame.to_parquet("data.parquet", index=False)
    Path(name).write_text(table)
    return FileDataModule("data.parquet", labels_from=name, **settings)


def spelled(data):
    names = [*(data.schema.classes or "01"), "."]
    return ["".join(names[code] for code in steps) for steps in data.require("predict").labels]


@pytest.mark.parametrize(
    ("clock", "table"),
    [
        ("none", "start,end,label\n2,4,a\n5,9,b\n"),
        ("none", "label,From,To\nb,5,9\na,2,5\n"),
        ("none", "start;end;activity;note\n2;4;a;x\n5;9;b;y\n12;13;;z\n"),
        ("seconds", "onset,offset,who\n0.2,0.5,a\n0.5,0.9,b\n"),
        ("seconds", "start_ms,end_ms,label\n200,500,a\n500,900,b\n"),
        ("seconds", "0.200000\t0.500000\ta\n0.500000\t0.900000\tb\n"),
        ("seconds", "Begin Time,End Time,label\n0:00:00.2,0:00:00.5,a\n0:00:00.5,0:00:00.9,b\n"),
        ("dates", "start_s,end_s,label\n2,5,a\n5,9,b\n"),
        ("dates", DATED.format("1.3.2024 8:00:0", "")),
        ("zoned", DATED.format("2024-03-01 08:00:0", "")),
        ("zoned", DATED.format("2024-03-01T07:00:0", "Z")),
    ],
)
def test_each_spelling_gives_the_same_states(clock, table):
    data = read(table, clock)
    assert (data.schema.task, spelled(data)) == ("states", ["..aaabbbbb.........."])


def test_ids_say_which_recording():
    table = "id,start,end,label\nq,0,1,a\nq,18,20,b\n'-r,3,3,b\n"
    assert spelled(read(table, ids=["p", "q", "-r"])) == [
        "." * 20,
        "aa" + "." * 16 + "bb",
        "...b" + "." * 16,
    ]


@pytest.mark.parametrize(
    ("table", "settings", "flags"),
    [
        ("start,end\n2,3\n6,6\n", {}, "00110010"),
        ("start,end,label\n2,3,leak\n4,5,ok\n6,6,\n", {}, "001100.0"),
        ("start,end,kind,note\n2,3,leak,\n4,5,normal,x\n", {}, "00110000"),
        ("start,end,label\n2,3,leak\n4,5,test\n", {"anomaly_values": "test"}, "00001100"),
    ],
)
def test_anomalies_are_the_stretches_and_the_rest_is_normal(table, settings, flags):
    assert spelled(read(table, task="anomaly", **settings)) == [flags + "0" * 12]


def test_for_classes_each_stretch_is_a_series():
    rows = "".join(f"{name},0,4,a\n{name},10,19,b\n" for name in "pqrst")
    data = read("id,start,end,label\n" + rows, "none", [*"pqrst"], task="classification")
    whole = data.require("predict")
    assert whole.ids[:2] == ["p@0", "p@10"] and whole.labels.tolist() == [0, 1] * 5
    assert_array_equal(whole.series[1][:, 0], VALUES[10:].astype(np.float32))
    assert len(set(data.require("test").groups)) == 1


def test_one_row_for_each_series_labels_it_whole():
    data = read("id,start,end,kind\np,3,5,a\nq,1,9,b\n", ids=["p", "q"])
    assert (data.schema.task, data.require("predict").lengths().tolist()) == (
        "classification",
        [20, 20],
    )


@pytest.mark.parametrize(
    ("clock", "table", "message"),
    [
        ("none", "start,end,label\n6,9,b\n2,7,a\n", "row 2: .* 6 to 9 overlaps the one in row 3"),
        ("none", "start,end,label\n2,21,a\n", "outside the data, which runs from 0 to 19"),
        ("none", "start,end,label\n-3,2,a\n", "outside the data"),
        ("none", "start,end,label\n5,2,a\n", "ends before it starts"),
        ("seconds", "start,end,label\n0.22,0.24,a\n", "holds no step"),
        ("none", "0.5\t4.25\ta\n4.25\t9.0\tb\n", "sample_rate"),
        ("none", "start,end,label\n2,,a\n", "gives no time"),
        ("none", "start,end,label\n2,4,\n", "No stretch .* has a label"),
        ("none", "start_s,end_s,label\n2,4,a\n", "sample_rate"),
        ("none", "start,end,label\n2024-03-01,2024-03-02,a\n", "the data has none"),
        ("none", "id,start,end,label\np,1,2,a\nq,4,5,b\n", "'p' is none of the series"),
        ("seconds", "start_sample,end_sample,label\n0,1,a\n", "counts steps"),
        ("dates", "start,end,label\n08:00:02,08:00:05,a\n", "whole dates, or seconds"),
        ("dates", "start,end,label\n2024-03-02 08:00,2024-03-02 09:00,a\n", "from 2024-03-01"),
    ],
)
def test_a_wrong_stretch_is_named(clock, table, message):
    with pytest.raises(InputError, match=message):
        read(table, clock).require("train")


def test_bare_numbers_beside_dates_are_seconds_and_it_says_so():
    data = read("start,end,label\n2,4,a\n", "dates")
    assert spelled(data) == ["..aaa" + "." * 15]
    assert any("read as seconds" in line for line in data.notes.warnings())


def test_another_recordings_stretches_are_not_taken_in_silence():
    table = "id,start,end,label\nq,2,4,a\n"
    data = read(table)
    assert data.schema.classes == ("a",) and "stretches of 'q'" in str(data.notes.warnings())
    Path("nights").mkdir()
    Path("data.parquet").rename("nights/p.parquet")
    with pytest.raises(InputError, match="'q' is none of the series 'p'"):
        FileDataModule("nights", labels_from="labels.csv").require("train")


def test_our_own_segments_and_events_are_valid_labels(tmp_path):
    x, states = regimes()
    times = pd.date_range("2024-03-30 20:00", periods=len(x), freq="min", tz="Europe/Paris")
    frame = pd.DataFrame(x, columns=["u", "v"]).assign(time=times)
    frame.assign(state=np.where(states, "+on", "off")).to_csv("labelled.csv", index=False)
    frame.to_csv("day.csv", index=False)
    run = fit_command(tmp_path / "states", "labelled.csv")
    plants("predict", "day.csv", f"--ckpt_path={run}", "--segments=s.csv", "--answers=a.parquet")
    data = FileDataModule("day.csv", labels_from="s.csv")
    names = np.array(data.schema.classes)[data.require("predict").labels[0]]
    assert_array_equal(names, pd.read_parquet("a.parquet").prediction)

    frame.loc[800:803, "u"] = 40
    frame.to_csv("day.csv", index=False)
    run = fit_command(tmp_path / "alarms", "day.csv", "--data.normal_steps=600")
    plants("predict", "day.csv", f"--ckpt_path={run}", "--segments=e.csv", "--answers=a.csv")
    flags = FileDataModule("day.csv", labels_from="e.csv", task="anomaly").require("predict").labels
    assert_array_equal(flags[0], pd.read_csv("a.csv").event > 0)
    assert flags[0][801]
