"""Archives, workbooks and files of arrays, and what is said of other kinds."""

import bz2
import gzip
import lzma
import sys
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from plants_lightning.errors import InputError
from tests.datamodules.readers.writers import Reading, lines, noise, write_hdf5

X = noise(12, 2)
TEXT = "a,b\n" + lines(X)


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return path


@pytest.mark.parametrize(("suffix", "packer"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_compressed_text_alone_and_in_a_folder(write, tmp_path, suffix, packer):
    paths = [write(packer.compress(TEXT.encode()), f"all/{n}.csv.{suffix}") for n in ("p", "q")]
    assert_allclose(Reading(paths[0]).values, X, rtol=1e-6)
    assert Reading(tmp_path / "all").ids == ["p", "q"]
    with pytest.raises(InputError, match="cannot be unpacked"):
        Reading(write(paths[0].read_bytes()[:-9], f"cut.csv.{suffix}"))


def test_a_zip_archive_is_a_folder_and_key_takes_one_member(tmp_path):
    members = {"top/p.csv": TEXT, "top/q.csv": "a,b\n1,2\n3,5\n", "__MACOSX/top/._p.csv": "?"}
    path = zipped(tmp_path / "all.zip", members)
    assert Reading(path).ids == ["p", "q"]
    read = Reading(path, key="q.csv")
    assert (read.values.tolist(), read.warnings) == ([[1, 2], [3, 5]], "")
    with pytest.raises(InputError, match=r"holds 'top/p\.csv'"):
        Reading(path, key="r.csv")


def test_a_folder_of_zip_archives_and_a_backup_beside_plain_files(write, tmp_path):
    for name in ("p", "q"):
        zipped(tmp_path / f"{name}.zip", {"export.csv": TEXT})
    assert Reading(tmp_path).ids == ["p", "q"]
    write(TEXT, "r.csv")
    assert "'r.csv'" in Reading(tmp_path).warnings
    write(TEXT, "s.csv")
    assert Reading(tmp_path).ids == ["r", "s"]


def test_a_table_of_labels_within_a_zip_archive(tmp_path):
    members = {"p.csv": TEXT, "q.csv": TEXT, "labels.csv": "file,label\nq,up\np,down\n"}
    path = zipped(tmp_path / "all.zip", members)
    assert f"--data.labels_from {path}/labels.csv" in Reading(path).warnings
    assert Reading(path, labels_from=path / "labels.csv").labels == ["down", "up"]


def test_errors_name_the_archive_and_its_size_counts_unpacked(write, tmp_path):
    with pytest.raises(InputError, match=r"bad\.zip/t\.csv, row 3"):
        Reading(zipped(tmp_path / "bad.zip", {"t.csv": "a\n1\nx\n2\n"}))
    large = "a\n" + "1\n" * 100_000
    for path in (
        zipped(tmp_path / "z.zip", {"t.csv": large}),
        write(gzip.compress(large.encode()), "g.csv.gz"),
    ):
        with pytest.raises(InputError, match="unpacks to more than"):
            Reading(path, max_megabytes=0.1)


def test_a_workbook_with_titles_dates_and_several_sheets(tmp_path):
    times = pd.date_range("2024-01-01", periods=12, freq="h")
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame().to_excel(book, sheet_name="Blank")
        frame = pd.DataFrame({"when": times, "a": X[:, 0], "b": X[:, 1]})
        frame.to_excel(book, sheet_name="Load", index=False, startrow=2, startcol=1)
        book.sheets["Load"]["A1"] = "A title"
        pd.DataFrame({"c": [1.234, 5.678]}).to_excel(book, sheet_name="Other", index=False)
    read = Reading(path)
    assert_allclose(read.values, X, rtol=1e-6)
    assert (read.split.times[0] == times).all()
    assert "not 'Other'. Choose one with --data.key" in read.warnings
    assert_allclose(Reading(path, key="other").values[:, 0], [1.234, 5.678], rtol=1e-6)


@pytest.fixture(params=[".mat", ".h5"])
def save_arrays(request, tmp_path):
    def save(**arrays):
        path = tmp_path / f"arrays{request.param}"
        savemat(path, arrays) if request.param == ".mat" else write_hdf5(path, **arrays)
        return path

    return save


def test_series_with_labels_and_a_rate(save_arrays):
    read = Reading(save_arrays(data=noise(4, 12, 2), labels=[3, 4, 3, 4], fs=250))
    assert_allclose(read.series, noise(4, 12, 2), rtol=1e-6)
    assert (read.labels, read.step) == (["3", "4", "3", "4"], 0.004)


@pytest.mark.parametrize("names", [("DE_time", "FE_time", "BA_time"), ("x", "y", "z")])
def test_vectors_of_one_length_are_channels(save_arrays, names):
    columns = dict(zip(names, noise(3, 12), strict=True))
    read = Reading(save_arrays(**columns, RPM=1797))
    assert sorted(read.channels) == sorted(names)
    assert_allclose(read.values.T, [columns[name] for name in read.channels], rtol=1e-6)


@pytest.mark.parametrize("extra", ["z", "t", "label"])
def test_other_arrays_beside_named_series_are_ignored(tmp_path, extra):
    np.savez(path := tmp_path / "x.npz", x=noise(4, 12, 2), y=[3, 4, 3, 4], **{extra: np.arange(4)})
    read = Reading(path)
    assert_allclose(read.series, noise(4, 12, 2), rtol=1e-6)
    assert (read.labels, read.warnings) == (["3", "4", "3", "4"], f"Ignored arrays: {extra!r}.")


def test_a_vector_of_times_is_no_channel(save_arrays):
    read = Reading(save_arrays(t=np.arange(12) / 4, a=X[:, 0], b=X[:, 1]))
    assert (read.channels, read.step) == (("a", "b"), 0.25)


def test_key_chooses_among_arrays(save_arrays):
    path = save_arrays(raw=X, filtered=X / 2)
    with pytest.raises(InputError, match=r"--data\.key"):
        Reading(path)
    assert_allclose(Reading(path, key="filtered").values, X / 2, rtol=1e-6)


def test_structs_and_cells(tmp_path):
    cell = np.array([X, X[:7], None], dtype=object)[:2]
    savemat(
        path := tmp_path / "s.mat", {"train": {"X": cell, "Y": ["up", "down"]}, "test": {"X": X}}
    )
    read = Reading(path, key="train")
    assert ([len(x) for x in read.series], read.labels) == ([12, 7], ["up", "down"])


def test_matlabs_hdf5_has_its_axes_reversed(tmp_path):
    with h5py.File(path := tmp_path / "new.mat", "w", userblock_size=512) as file:
        file["signals"] = X.T
        file["signals"].attrs["MATLAB_class"] = np.bytes_("double")
    path.write_bytes(b"MATLAB 7.3 MAT-file" + path.read_bytes()[19:])
    assert_allclose(Reading(path).values, X, rtol=1e-6)


def test_a_dataframe_as_pandas_saves_it_in_hdf5(tmp_path):
    times = pd.date_range("2024-01-01", periods=12, freq="h").to_numpy("datetime64[ns]")
    blocks = {"df/block0_items": [b"b", b"a"], "df/block0_values": X[:, ::-1]}
    axes = {"df/axis0": [b"a", b"b"], "df/axis1": times.astype(np.int64)}
    with h5py.File(path := write_hdf5(tmp_path / "f.h5", **blocks, **axes), "a") as file:
        file["df"].attrs["pandas_type"], file["df/axis1"].attrs["kind"] = "frame", "datetime64"
    read = Reading(path)
    assert_allclose(read.values, X, rtol=1e-6)
    assert (read.channels, read.step) == (("a", "b"), 3600)


def test_hdf5_never_reads_other_files(write, tmp_path):
    other, raw = write_hdf5(tmp_path / "other.h5", x=X), write(X.tobytes(), "raw.bin")
    with h5py.File(path := tmp_path / "links.h5", "w") as file:
        file["linked"] = h5py.ExternalLink(str(other), "x")
        file.create_dataset("stored", X.shape, X.dtype, external=[(str(raw), 0, X.nbytes)])
    with pytest.raises(InputError, match="holds no arrays"):
        Reading(path)


def test_the_extra_for_hdf5_is_named(tmp_path, monkeypatch):
    path = write_hdf5(tmp_path / "x.h5", x=X)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"plants-lightning\[hdf5\]"):
        Reading(path)


def test_a_tsf_file(write):
    header = "@attribute name string\n@attribute start date\n@frequency monthly\n@data\n"
    read = Reading(
        write(header + "T1:1990-01-31 00-00-00:1,?,-3\nT2:1600-05-01 00-00-00:4,5\n", "p.tsf")
    )
    assert read.ids == ["T1", "T2"]
    assert_allclose(read.values[:, 0], [1, np.nan, -3])
    assert read.split.times[0][1] == np.datetime64("1990-02-28")
    assert read.split.times[1][1] == np.datetime64("1600-06-01")
    with pytest.raises(InputError, match=r"Line 5 .* 1 attributes"):
        Reading(write(header + "T1:1,2\n", "p.tsf"))


@pytest.mark.parametrize("stamp", ["{}", "2007-01-01 00:0{}:00"])
def test_timestamps_align_the_channels_of_a_ts_file(write, stamp):
    t = [stamp.format(step) for step in range(3)]
    case = f"({t[0]},-1.5),({t[1]},2e1),({t[2]},?):({t[0]},4),({t[2]},-6):Up\n"
    read = Reading(write("@timeStamps true\n@classLabel true Up\n@data\n" + case, "t.ts"))
    assert_allclose(read.values.T, [[-1.5, 20, np.nan], [4, np.nan, -6]])
    assert (read.labels, len(read.split.times[0])) == (["Up"], 3)


def test_unequal_channels_of_a_ts_file_are_padded(write):
    read = Reading(write("@classLabel false\n@data\n1,2,3:4,5\n", "u.ts"))
    assert_allclose(read.values.T, [[1, 2, 3], [4, 5, np.nan]])
    assert "unequal lengths" in read.warnings


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"%PDF-1.7\n1,2\n", "PDF"),
        (b"\x89PNG\r\n\x1a\n", "image"),
        (b"SQLite format 3\0", "SQLite"),
        (gzip.compress(b"a\n1\n"), "gzip"),
        (np.random.default_rng(0).bytes(3000), "unknown kind"),
        (np.arange(-900, 900, dtype="<i2").tobytes(), "unknown kind"),
        (b"<!DOCTYPE html>\n<p>1,2</p>", "web page"),
        (b'{"a": [1,\n2]}', "JSON"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 12\n", "git lfs pull"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("name", ["x.csv", "x.unknown"])
def test_another_kind_is_named_in_plain_words(write, content, kind, name):
    with pytest.raises(InputError, match=kind) as raised:
        Reading(write(content, name))
    assert str(raised.value).isprintable()
    assert "delimiter" not in str(raised.value)


@pytest.mark.parametrize(
    ("name", "setting"),
    [
        ("x.npy", {"delimiter": ";"}),
        ("x.npy", {"skip_rows": 2}),
        ("x.parquet", {"header_row": 1}),
        ("x.csv", {"key": "Sheet1"}),
        ("x.csv", {"timezone": "Europe/Paris"}),
        ("x.csv", {"dayfirst": False}),
        ("x.csv", {"gaps": "keep"}),
        ("x.csv", {"anomaly_values": ["bad"]}),
    ],
)
def test_a_flag_without_effect_is_warned_of(write, tmp_path, name, setting):
    write(TEXT, "x.csv")
    np.save(tmp_path / "x.npy", X)
    pd.DataFrame(X, columns=["a", "b"]).to_parquet(tmp_path / "x.parquet")
    assert not Reading(tmp_path / name).warnings
    assert (
        f"--data.{next(iter(setting))} had no effect"
        in Reading(tmp_path / name, **setting).warnings
    )


def test_cells_of_matlab_73_are_series_and_labels(tmp_path):
    series, path = [noise(30, 2), noise(24, 2, seed=1)], tmp_path / "cells.mat"
    words = [np.array([list(map(ord, word))], "u2") for word in ("walk", "rün")]
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, cells, kind in (("x", series, "double"), ("y", words, "char")):
            parts = [
                file.create_dataset(f"#refs#/{name}{n}", data=c.T) for n, c in enumerate(cells)
            ]
            for part in parts:
                part.attrs["MATLAB_class"] = np.bytes_(kind)
            file[name] = np.array([[part.ref] for part in parts], h5py.ref_dtype)
            file[name].attrs["MATLAB_class"] = np.bytes_("cell")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    read = Reading(path)
    assert read.labels == ["walk", "rün"]
    for found, values in zip(read.series, series, strict=True):
        np.testing.assert_allclose(found, values, rtol=1e-6)


def test_an_array_of_labels_beside_numbered_arrays_is_no_series(tmp_path):
    for number in range(1, 13):
        np.save(tmp_path / f"{number}.npy", noise(20) + number)
    np.save(tmp_path / "labels.npy", np.arange(1, 13) > 6)
    assert len(Reading(tmp_path).series) == 12
    assert "--data.labels_from" in Reading(tmp_path).warnings
    read = Reading(tmp_path, labels_from=tmp_path / "labels.npy")
    assert read.labels == [str(int(name) > 6) for name in read.ids]
    np.save(tmp_path / "other.npy", noise(12, 20, 1))
    with pytest.raises(InputError, match="only to the folder that holds it"):
        Reading(tmp_path / "other.npy", labels_from=tmp_path / "labels.npy")


def test_a_question_mark_is_an_unknown_class(write):
    steps = "".join(f"@attribute t{n} numeric\n" for n in range(2))
    text = f"@relation r\n{steps}@attribute class {{a,b}}\n@data\n1,2,a\n3,4,?\n5,6,b\n"
    assert Reading(write(text, "cases.arff")).labels == ["a", None, "b"]


def test_arff_rows_may_be_sparse_weighted_tabbed_or_commented(write):
    steps = "".join(f"@attribute t{n} numeric\n" for n in range(3))
    header = f"@relation r\n{steps}@attribute class {{a,b}}\n@data\n"
    rows = "{0 1, 2 3, 3 b}\n{0 1,2 3}\n1,0,3,b,{2.5}\n1\t0\t3\ta\n1,0,3,b % checked\n"
    read = Reading(write(header + rows, "cases.arff"))
    assert read.labels == list("babab")
    assert_allclose(np.array(read.series)[..., 0], [[1, 0, 3]] * 5)
    for bad in ("{0 1, 4 3}", "{0 1, x}", "{0 1, 0 2}"):
        with pytest.raises(InputError, match="Line 7"):
            Reading(write(header + bad, "bad.arff"))
