"""What every record in the table of formats must do."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from plants_lightning.datamodules.readers.formats import FORMATS, read_source
from plants_lightning.datamodules.readers.notes import Notes
from plants_lightning.datamodules.readers.request import Request
from plants_lightning.datamodules.readers.roles import Columns
from plants_lightning.errors import InputError
from tests.datamodules.readers.writers import write_edf, write_hdf5
from tests.miniature import write_record

VALUES = np.array([[0.5, -1.5], [2.5, 3.5], [1.5, 0.25], [4.5, -2.0]])
FRAME = pd.DataFrame(VALUES, columns=["a", "b"])
CHANNELS = [",".join(map(str, channel)) for channel in VALUES.T]


def write_ts(path):
    path.write_text("@classLabel false\n@data\n" + ":".join(CHANNELS))


def write_arff(path):
    steps = "".join(f"@attribute t{step} numeric\n" for step in range(len(VALUES)))
    case = "\\n".join(CHANNELS)
    path.write_text(f"@relation r\n@attribute x relational\n{steps}@end x\n@data\n'{case}'\n")


WRITERS = {
    ".csv": lambda path: FRAME.to_csv(path, index=False),
    ".tsv": lambda path: FRAME.to_csv(path, index=False, sep="\t"),
    ".tab": lambda path: FRAME.to_csv(path, index=False, sep="\t"),
    ".parquet": FRAME.to_parquet,
    ".pq": FRAME.to_parquet,
    ".npy": lambda path: np.save(path, VALUES),
    ".npz": lambda path: np.savez(path, x=VALUES),
    ".ts": write_ts,
    ".arff": write_arff,
    ".hea": lambda path: write_record(path.with_suffix(""), VALUES),
    ".edf": lambda path: write_edf(path, {"a": VALUES[:, 0], "b": VALUES[:, 1]}),
    ".bdf": lambda path: write_edf(path, {"a": VALUES[:, 0], "b": VALUES[:, 1]}),
    ".xlsx": lambda path: FRAME.to_excel(path, index=False),
    ".xlsm": lambda path: FRAME.to_excel(path, index=False),
    ".mat": lambda path: savemat(path, {"signals": VALUES}),
    **dict.fromkeys((".h5", ".hdf5", ".hdf"), lambda path: write_hdf5(path, signals=VALUES)),
}
READABLE = [suffix for known in FORMATS.readable for suffix in known.suffixes]
REFUSED = [suffix for kind in FORMATS.refused for suffix in kind.suffixes]
# A .tsf file holds a single channel, and has tests of its own.
every_suffix = pytest.mark.parametrize("suffix", [s for s in READABLE if s != ".tsf"])


def save(folder, name):
    """A file that holds VALUES. A new format needs a line in WRITERS."""
    path = folder / name
    WRITERS[path.suffix](path)
    return path


def read(path, **settings):
    return read_source(path, Request(**settings), Notes())


def test_names_and_suffixes_belong_to_one_record_each():
    names = [kind.name for kind in (*FORMATS.readable, *FORMATS.refused)]
    assert len(set(names)) == len(names)
    assert len({*READABLE, *REFUSED}) == len(READABLE) + len(REFUSED)


@every_suffix
def test_a_file_gives_its_values(tmp_path, suffix):
    assert_allclose(read(save(tmp_path, f"x{suffix}")).series, [VALUES])


@every_suffix
def test_a_folder_gives_a_series_for_each_file_and_skips_only_strangers(tmp_path, suffix):
    for name in ("run10", "run2"):
        save(tmp_path, name + suffix)
    (tmp_path / "notes.md").write_text("not data")
    source = read_source(tmp_path, Request(), notes := Notes())
    assert source.ids == ["run2", "run10"]
    assert_allclose(source.series, [VALUES, VALUES])
    assert "Skipped files: 'notes.md'." in notes.lines()


@every_suffix
def test_channels_can_be_chosen(tmp_path, suffix):
    path = save(tmp_path, f"x{suffix}")
    chosen = Columns(channels=read(path).channels[1:])
    assert_allclose(read(path, columns=chosen).series, [VALUES[:, 1:]])


@every_suffix
def test_the_size_limit_applies(tmp_path, suffix):
    with pytest.raises(InputError, match=r"--data\.max_megabytes"):
        read(save(tmp_path, f"x{suffix}"), max_megabytes=VALUES.size / 1e6)


@every_suffix
def test_an_empty_file_is_refused_by_name(tmp_path, suffix):
    (path := tmp_path / f"hollow{suffix}").touch()
    with pytest.raises(InputError, match="hollow"):
        read(path)


@pytest.mark.parametrize("suffix", REFUSED)
def test_a_refused_kind_is_told_what_is_read(write, suffix):
    with pytest.raises(InputError, match=r"x\.") as raised:
        read(write("a\n1\n", f"x{suffix.upper()}"))
    assert str(raised.value).endswith(f". Save the data as {FORMATS.supported()}.")


def test_the_list_of_formats_reads_as_a_sentence():
    assert FORMATS.supported().startswith("CSV, TSV, Parquet, .npy, ")
    assert FORMATS.supported().endswith(", .mat or HDF5")


@pytest.mark.parametrize(
    ("names", "ids"),
    [
        (("a.csv", "b.parquet"), ["a", "b"]),
        (("a.ts", "b.arff"), ["a", "b"]),
        (("a.csv", "b.hea"), ["b"]),
        (("a.csv", "b.xlsx"), ["a"]),
        (("a.csv", "b.edf", "c.edf"), ["b", "c"]),
        (("a.hea", "b.mat", "c.mat"), ["a"]),
    ],
)
def test_formats_that_may_share_a_folder(tmp_path, names, ids):
    for name in names:
        save(tmp_path, name)
    assert read(tmp_path).ids == ids


def test_other_mixtures_are_refused(tmp_path):
    save(tmp_path, "a.csv")
    save(tmp_path, "b.npy")
    with pytest.raises(InputError, match=r"mixes formats: 'a\.csv', 'b\.npy'"):
        read(tmp_path)


def test_txt_files_count_only_in_a_folder_without_other_data(write, tmp_path):
    write("a,b\n1,2\n", "log.txt")
    write("About the data", "README.txt")
    assert read(tmp_path).ids == ["log"]
    save(tmp_path, "table.csv")
    assert read(tmp_path).ids == ["table"]


def test_the_size_of_a_record_is_that_of_its_signals(tmp_path):
    write_record(tmp_path / "long", np.ones((50_000, 2)))
    with pytest.raises(InputError, match=r"holds 0\.2 MB"):
        read(tmp_path / "long.hea", max_megabytes=0.1)
