import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from plants_lightning.data import Schema
from plants_lightning.data.calendar import Calendar
from plants_lightning.data.time_step import TimeStep
from plants_lightning.datamodules import FileDataModule
from plants_lightning.errors import DatasetNotFoundError, InputError

X = np.arange(60, dtype=np.float32).reshape(3, 10, 2)


def whole(path, **options):
    module = FileDataModule(path, **options)
    return module.schema, module.split("predict")


def test_parquet_with_a_time_index(tmp_path):
    index = pd.date_range("2024-01-01", periods=10, freq="h", tz="Asia/Tokyo")
    pd.DataFrame(X[0], index, ["a", "b"]).to_parquet(tmp_path / "x.parquet")
    schema, data = whole(tmp_path / "x.parquet")
    hourly = {"time_step": TimeStep(3600), "calendar": Calendar("Asia/Tokyo")}
    assert schema == Schema("none", ("a", "b"), recording=True, **hourly)
    assert_array_equal(data.series, X[:1])
    assert_array_equal(data.times[0], index.tz_convert(None).to_numpy())


def test_parquet_with_periods_and_bytes(tmp_path):
    months = pd.period_range("2024-01", periods=3, freq="M")
    pd.DataFrame({"a": [5, 1, 2], "blob": b"\xff"}, months).to_parquet(tmp_path / "x.parquet")
    schema, data = whole(tmp_path / "x.parquet")
    assert schema.channels == ("a",)
    assert_array_equal(data.times[0], months.to_timestamp().to_numpy())


def test_parquet_with_categories_lists_and_a_saved_index(tmp_path):
    columns = {
        "id": pd.Categorical(["007", "007", "8", "8"]),
        "a": pd.array([1, None, 3, 4], "Int64"),
        "labels": [["p", "q"], ["p", "q"], ["q"], ["q"]],
    }
    pd.DataFrame(columns, index=[5, 9, 11, 12]).to_parquet(tmp_path / "x.parquet")
    schema, data = whole(tmp_path / "x.parquet")
    assert schema == Schema("multilabel", ("a",), classes=("p", "q"))
    assert (data.ids, data.labels.tolist()) == (["007", "8"], [[1, 1], [0, 1]])
    assert_array_equal(data.series, [[[1], [np.nan]], [[3], [4]]])


def test_a_folder_has_a_series_for_each_file(write, tmp_path):
    write("a,b,label\n1.5,2,up\n3,4,up\n", "run10.csv")
    write("B;Label;A\n6,5;down;5\n".encode("utf-16"), "run2.CSV")
    write("a\tb\tlabel\n7\t8\tup\n", "spare/run1.tsv")
    write("not data", "._run2.csv")
    write("not data", "README.md")
    schema, data = whole(tmp_path)
    assert (schema.channels, schema.classes) == (("B", "A"), ("down", "up"))
    assert data.ids == ["run2", "run10", "spare/run1"]
    assert [x.tolist() for x in data.series] == [[[6.5, 5]], [[2, 1.5], [4, 3]], [[8, 7]]]
    write("a\n1\n", "run3.csv")
    with pytest.raises(InputError, match=r"run3\.csv has no column 'B'"):
        whole(tmp_path)


def test_an_id_continues_across_files_unless_its_times_restart(write, tmp_path):
    write("id,time,a\np,0,5\np,1,6\n", "one.csv")
    write("id,time,a\np,2,7\np,3,8\n", "two.csv")
    assert_array_equal(whole(tmp_path)[1].series, [[[5], [6], [7], [8]]])
    write("id,time,a\np,0,7\np,1,8\n", "two.csv")
    assert whole(tmp_path)[1].ids == ["one/p", "two/p"]


def test_npy_alone_and_in_a_folder(tmp_path):
    for index, values in enumerate(X):
        np.save(tmp_path / f"s{index}.npy", values)
    schema, data = whole(tmp_path / "s1.npy")
    assert schema == Schema("none", ("channel_0", "channel_1"), named=False, recording=True)
    assert_array_equal(data.series, X[1:2])
    assert whole(tmp_path)[1].ids == ["s0", "s1", "s2"]
    assert_array_equal(whole(tmp_path)[1].series, X)


def test_channels_first_needs_the_flag(tmp_path):
    np.save(tmp_path / "x.npy", X.swapaxes(1, 2))
    with pytest.raises(InputError, match=r"\(3, 2, 10\).*--data\.layout"):
        whole(tmp_path / "x.npy")
    assert_array_equal(whole(tmp_path / "x.npy", layout="channels_first")[1].series, X)


def test_npz_with_names_and_times(tmp_path):
    names = {"ids": ["p", "q", "r"], "channels": ["a", "b"], "times": np.arange(10)[::-1]}
    np.savez(tmp_path / "x.npz", X=X, y=["up", "down", "up"], **names)
    schema, data = whole(tmp_path / "x.npz", channels=["B"])
    step = TimeStep(1, "numbers")
    assert schema == Schema("classification", ("b",), classes=("down", "up"), time_step=step)
    assert (data.ids, data.labels.tolist()) == (["p", "q", "r"], [1, 0, 1])
    assert_array_equal(data.series, X[:, ::-1, 1:])


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("x.ts", "@classLabel true Banana fig\n@data\n1,2,-3:fig\n4,5,6:Banana\n\n"),
        (
            "x.arff",
            "@relation x\n@attribute a numeric\n@attribute b numeric\n@attribute c numeric\n"
            "@attribute target {Banana,fig}\n@data\n1,2,-3,fig\n4,5,6,Banana\n",
        ),
    ],
)
def test_archive_files(write, name, content):
    schema, data = whole(write(content, name))
    assert (schema.classes, data.labels.tolist()) == (("Banana", "fig"), [1, 0])
    assert_array_equal(data.series, [[[1], [2], [-3]], [[4], [5], [6]]])


@pytest.mark.parametrize("name", ["beat", "beat.hea", "beat.dat", "."])
def test_wfdb_records(tmp_path, name):
    import wfdb

    signals = X[0].astype(float)
    wfdb.wrsamp("beat", 50, ["mV"] * 2, ["I", "II"], signals, fmt=["16"] * 2, write_dir=tmp_path)
    schema, data = whole(tmp_path / name)
    assert schema.channels == ("I", "II")
    assert_allclose(data.series, X[:1], atol=1e-3)
    assert_allclose(data.times[0], np.arange(10) / 50)


def test_pickles_are_refused(tmp_path, write):
    ragged = np.array([[1], [2, 3]], dtype=object)
    np.save(tmp_path / "objects.npy", ragged)
    np.savez(tmp_path / "objects.npz", x=X, y=ragged)
    pickled = [write(pickle.dumps(X), name) for name in ("x.pkl", "x.npy", "x.npz")]
    for path in [*pickled, *tmp_path.glob("objects.*")]:
        with pytest.raises(InputError, match="never loaded"):
            whole(path)


@pytest.mark.parametrize("name", ["x.npy", "x.npz", "x.parquet"])
def test_files_cut_short(tmp_path, name):
    np.save(tmp_path / "x.npy", X)
    np.savez(tmp_path / "x.npz", x=X)
    pd.DataFrame({"a": X.ravel()}).to_parquet(tmp_path / "x.parquet")
    path = tmp_path / name
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match=f"{name} is .* again"):
        whole(path)


def test_wrong_paths(tmp_path, write):
    with pytest.raises(DatasetNotFoundError, match=r"absent\.csv"):
        whole(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="holds no CSV"):
        whole(tmp_path)
    with pytest.raises(InputError, match="Save the data as CSV"):
        whole(write("", "book.xls"))


def test_limits_name_their_setting(tmp_path, write):
    with write("").open("wb") as file:
        file.truncate(3_000_000_000)  # sparse: only a reader that ignores the limit pays for it
    with pytest.raises(InputError, match=r"3,000\.0 MB.*--data\.max_megabytes"):
        whole(tmp_path / "data.csv")
    np.savez_compressed(tmp_path / "zeros.npz", np.zeros(500_000))
    with pytest.raises(InputError, match=r"4\.0 MB"):
        whole(tmp_path / "zeros.npz", max_megabytes=1)
    with pytest.raises(InputError, match=r"--data\.max_channels"):
        whole(write(("1.5," * 20_000 + "1\n") * 2))
    with pytest.raises(InputError, match=r"3 channels.*--data\.max_channels"):
        whole(write("a,b,c\n1,2,3\n"), max_channels=2)


def test_readers_load_without_torch():
    code = "import sys, plants_lightning.datamodules.readers.reading; print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_arrays_are_read_without_the_libraries_for_tables():
    code = (
        "import sys, plants_lightning.datamodules.readers.arrays; "
        "print({'pandas', 'pyarrow'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
