"""A large table of new data is read in pieces, and gives what it gives whole."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from plants_lightning.data.mapped import map_of
from plants_lightning.datamodules import ArrayDataModule, FileDataModule
from plants_lightning.errors import InputError

ROWS = 600
LOST = np.random.default_rng(0).choice(ROWS, 30, replace=False)


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(
        "plants_lightning.datamodules.readers.folders.long_table._PIECE_BYTES", 1000
    )


def log(start="2024-01-13", freq="10ms"):
    values = np.random.default_rng(0).normal(size=(ROWS, 2)).round(4)
    times = pd.date_range(start, periods=ROWS, freq=freq)
    return pd.DataFrame({"time": times, "x": values[:, 0], "y": values[:, 1]})


def read(path, like, **settings):
    """As new data for a model of states, which was trained on the frame `like`."""
    data = FileDataModule(path, **settings)
    data.expect(ArrayDataModule(like.assign(state=np.arange(ROWS) // 50 % 2)).schema)
    return data.split("predict"), data.notes


def is_read_in_pieces(path, like=None, **settings):
    """It must give the same either way."""
    like = log() if like is None else like
    (found, notes), (whole, usual) = (
        read(path, like, cache=on, **settings) for on in (None, False)
    )
    assert (found.ids, found.calendar) == (whole.ids, whole.calendar)
    assert bool(notes.warnings()) == bool(usual.warnings())
    for name in ("series", "times", "labels"):
        ours, theirs = getattr(found, name), getattr(whole, name)
        for one, other in zip(*(() if x is None else x for x in (ours, theirs)), strict=True):
            assert_array_equal(one, other, strict=True)
    return map_of(found.series[0]) is not None


def written(frame, path):
    frame.to_csv(path, index=False) if path.suffix == ".csv" else frame.to_parquet(
        path, index=False
    )
    return path


@pytest.mark.parametrize("name", ["log.csv", "log.parquet"])
@pytest.mark.parametrize(
    ("change", "in_pieces"),
    [
        (lambda frame: frame, True),
        (lambda frame: frame.assign(id="anna"), True),
        (lambda frame: frame.drop(columns="time"), True),
        (lambda frame: frame.drop(index=LOST), True),
        (lambda frame: frame.assign(x=frame.x.where(frame.index % 3 > 0)), True),
        (lambda frame: frame.assign(id=np.where(frame.index < 400, "anna", "ben")), False),
        (lambda frame: frame.assign(state=frame.index // 500), False),
        (lambda frame: pd.concat([frame[300:], frame[:300]]), False),
        (lambda frame: frame[::-1], False),
        (lambda frame: frame.assign(x=frame.x + 1e9 * (frame.index >= 400)), False),
    ],
)
def test_pieces_give_what_the_whole_gives(tmp_path, name, change, in_pieces):
    assert is_read_in_pieces(written(change(log()), tmp_path / name)) == in_pieces


@pytest.mark.parametrize(
    ("head", "columns", "options", "in_pieces"),
    [
        (
            "Logger 7\n\n",
            ["time", "x", "y"],
            {"sep": ";", "decimal": ",", "lineterminator": "\r\n"},
            True,
        ),
        ("Sample Rate: 100 Hz\nStart Time 08:00:00\nStart Date 2024-01-13\n", ["x", "y"], {}, True),
        ("", ["x", "y"], {"header": False}, True),
        ("", ["time", "x", "y"], {"encoding": "utf-16"}, False),
    ],
)
def test_text_as_devices_write_it(tmp_path, head, columns, options, in_pieces):
    text = head + log()[columns].to_csv(index=False, **options)
    (path := tmp_path / "log.csv").write_bytes(text.encode(options.get("encoding", "utf-8")))
    assert is_read_in_pieces(path) == in_pieces


def test_a_stated_rate_runs_on(tmp_path):
    assert is_read_in_pieces(written(log()[["x", "y"]], tmp_path / "log.csv"), sample_rate=100)


def test_dates_that_only_the_whole_file_settles(tmp_path):
    frame = log("2024-01-02", "h")
    frame.to_csv(tmp_path / "log.csv", index=False, date_format="%d/%m/%Y %H:%M")
    is_read_in_pieces(tmp_path / "log.csv", frame)
    assert_array_equal(read(tmp_path / "log.csv", frame)[0].times[0], frame.time)


def test_a_decimal_mark_that_only_the_last_rows_show(tmp_path):
    rows = [f"{row % 9 + 1}.250;7" if row % 20 == 3 else "1;7" for row in range(3 * ROWS)]
    (tmp_path / "log.csv").write_text("\n".join(["x;y", *rows, "1;0,5", "1;7"]))
    assert not is_read_in_pieces(tmp_path / "log.csv")


def test_blank_lines_of_one_column_stay_missing_values_wherever_the_cuts_fall(tmp_path):
    for every in (2, 3, 50):
        lines = ["" if row % every == 1 else "1.250000" for row in range(3 * ROWS)]
        (tmp_path / "log.csv").write_text("\n".join(["x", *lines, "2.5"]))
        is_read_in_pieces(tmp_path / "log.csv", log()[["x"]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame.assign(x=[*frame.x[:500], "oops", *frame.x[501:]]), "row 502"),
        (lambda frame: pd.concat([frame[:400], frame[399:]]), "repeats the time"),
        (lambda frame: frame.assign(time=log(freq="20ms").time), "time step of 20"),
    ],
)
def test_a_fault_is_named_as_in_the_whole_file(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        read(written(change(log()), tmp_path / "log.csv"), log())


def test_training_data_and_a_limit_that_the_user_set_are_left_as_they_are(tmp_path):
    path = written(log(), tmp_path / "log.csv")
    assert map_of(FileDataModule(path).split("train").series[0]) is None
    with pytest.raises(InputError, match="the limit is"):
        read(path, log(), max_megabytes=0.001)
