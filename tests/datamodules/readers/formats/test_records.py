import numpy as np
import pytest

from plants_lightning.datamodules.readers.formats.records import read_record
from plants_lightning.errors import InputError
from tests.miniature import write_record


@pytest.mark.parametrize("suffix", ["", ".hea", ".dat"])
def test_values_are_physical_and_invalid_samples_missing(tmp_path, suffix):
    write_record(tmp_path / "ecg", np.array([[0.5, -1.25], [-32.768, 2.0]]), rate=250)
    record = read_record(tmp_path / f"ecg{suffix}")
    expected = np.float32([[0.5, -1.25], [np.nan, 2]])
    np.testing.assert_array_equal(record.values, expected, strict=True)
    assert (record.channels, record.rate) == (("I", "II"), 250)


@pytest.mark.parametrize("file", ["ecg.hea", "ecg.dat"])
def test_a_missing_file_is_named(tmp_path, file):
    write_record(tmp_path / "ecg", np.ones((10, 2)))
    (tmp_path / file).unlink()
    with pytest.raises(InputError, match=f"missing.*{file}"):
        read_record(tmp_path / "ecg")


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize(
    ("file", "size"), [("ecg.hea", 0), *(("ecg.dat", n) for n in (0, 2, 4, 19))]
)
def test_a_truncated_record_is_named(tmp_path, channels, file, size):
    write_record(tmp_path / "ecg", np.ones((10, channels)))
    (tmp_path / file).write_bytes((tmp_path / file).read_bytes()[:size])
    with pytest.raises(InputError, match="ecg is truncated"):
        read_record(tmp_path / "ecg")
