"""WFDB and EDF: several rates, segments and annotations."""

import numpy as np
import pytest
import wfdb
from numpy.testing import assert_allclose

from plants_lightning.datamodules import FileDataModule
from plants_lightning.errors import InputError
from tests.miniature import write_record

from .writers import Reading, write_edf

FAST, SLOW = np.tile([0.0, 1, 0, -1], 10), np.arange(10.0)


def write_two_rates(folder, suffix):
    if suffix != ".hea":
        return write_edf(folder / f"r{suffix}", {"ECG": FAST, "SpO2": SLOW}, seconds=10)
    scales = {"fmt": ["16"] * 2, "adc_gain": [100] * 2, "baseline": [0] * 2}
    signals = {"e_p_signal": [FAST, SLOW], "samps_per_frame": [4, 1]}
    wfdb.wrsamp("r", 1, ["uV"] * 2, ["ECG", "SpO2"], write_dir=str(folder), **signals, **scales)
    return folder / "r.hea"


@pytest.mark.parametrize("suffix", [".hea", ".edf", ".bdf"])
def test_the_fastest_signal_in_use_sets_the_rate(tmp_path, suffix):
    read = Reading(path := write_two_rates(tmp_path, suffix))
    assert_allclose(read.values.T, [FAST, np.repeat(SLOW, 4)], atol=1e-6)
    assert (read.step, read.schema.units) == (0.25, ("uV", "uV"))
    slow = Reading(path, channels=["SpO2"])
    assert_allclose(slow.values[:, 0], SLOW, atol=1e-6)
    assert Reading(path, slow.schema).values.shape == (10, 1)
    with pytest.raises(InputError, match=r"--data\.sample_rate is 9 .* does not resample"):
        Reading(path, sample_rate=9)


def test_segments_are_read_once_and_count_towards_the_size(tmp_path):
    for part in (1, 2):
        write_record(tmp_path / f"r_{part}", np.full((500, 2), part), rate=100)
    (tmp_path / "r.hea").write_text("r/2 2 100 1000\nr_1 500\nr_2 500\n")
    read = Reading(tmp_path)
    assert (read.ids, read.warnings) == (["r"], "")
    assert read.values[:, 0].tolist() == [1] * 500 + [2] * 500
    with pytest.raises(InputError, match="max_megabytes"):
        Reading(tmp_path / "r.hea", max_megabytes=0.003)


def test_a_signal_file_of_another_name_counts_towards_the_size(tmp_path):
    (tmp_path / "other.dat").write_bytes(bytes(8000))
    (tmp_path / "r.hea").write_text("r 1 100\nother.dat 16 200/mV 16 0 0 0 0 II\n")
    with pytest.raises(InputError, match=r"holds 0\.008 MB"):
        Reading(tmp_path / "r.hea", max_megabytes=0.001)


def test_rhythms_are_states_and_odd_beats_anomalies(tmp_path):
    write_record(tmp_path / "r", np.ones((100, 2)), rate=10)
    marks = [
        (5, "+", "(N"),
        (10, "N", ""),
        (30, "V", ""),
        (50, "N", ""),
        (60, "+", "(AFIB"),
        (70, "A", ""),
    ]
    samples, symbols, texts = map(list, zip(*marks, strict=True))
    wfdb.wrann("r", "atr", np.array(samples), symbols, aux_note=texts, write_dir=str(tmp_path))
    path = tmp_path / "r.hea"
    assert Reading(path).schema.task == "none"
    assert Reading(path, state_column="atr").labels == [[None] * 5 + ["N"] * 55 + ["AFIB"] * 40]
    for chosen, steps in (
        (None, [*range(20, 40), *range(60, 100)]),
        (["V"], range(20, 40)),
        (["AFIB"], range(60, 100)),
    ):
        flags = Reading(path, anomaly_column="atr", anomaly_values=chosen).split.labels[0]
        assert np.flatnonzero(flags).tolist() == list(steps)
    other_beat = Reading(path, anomaly_column="atr", anomaly_values="v")
    assert not other_beat.split.labels[0].any()
    assert "holds none of --data.anomaly_values" in other_beat.warnings
    with pytest.raises(InputError, match=r"no r\.qrs.*'atr'"):
        Reading(path, state_column="qrs")


STAGES = [
    (0, 2, "Sleep stage W"),
    (2, 3, "Sleep stage 1"),
    (5, 2, "Sleep stage ?"),
    (6, None, "Lights"),
]
STAGE_OF_STEPS = ["Sleep stage W"] * 2 + ["Sleep stage 1"] * 3 + [None] * 5


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_annotations_within_a_recording(tmp_path, suffix):
    path = write_edf(tmp_path / f"r{suffix}", {"EEG": SLOW}, 10, STAGES)
    assert Reading(path, state_column="annotations").labels == [STAGE_OF_STEPS]
    read = Reading(path, anomaly_column="annotations", anomaly_values=["Sleep stage 1", "Lights"])
    assert np.flatnonzero(read.split.labels[0]).tolist() == [2, 3, 4, 6]


def test_annotations_in_a_file_beside_each_recording(tmp_path):
    for night, marks in (("41", STAGES), ("42", [(0, 10, "Sleep stage 1")])):
        write_edf(tmp_path / f"SC{night}E0-PSG.edf", {"EEG": SLOW}, 10)
        write_edf(tmp_path / f"SC{night}EC-Hypnogram.edf", {}, annotations=marks)
    read = Reading(tmp_path, state_column="annotations")
    assert read.labels == [STAGE_OF_STEPS, ["Sleep stage 1"] * 10]


def test_damaged_annotations_stop_training_but_not_a_trained_model(tmp_path):
    write_edf(tmp_path / "SC41E0-PSG.edf", {"EEG": SLOW}, 10)
    stages = write_edf(tmp_path / "SC41EC-Hypnogram.edf", {}, annotations=STAGES)
    trained_on = Reading(tmp_path, state_column="annotations").schema
    stages.write_bytes(stages.read_bytes().replace(b"Sleep", b"\xff\xfeeep"))
    with pytest.raises(InputError, match="damaged"):
        Reading(tmp_path, state_column="annotations")
    data = FileDataModule(tmp_path, state_column="annotations")
    data.expect(trained_on)
    assert_allclose(data.require("predict").series[0][:, 0], SLOW, atol=1e-6)
    assert any("labels were ignored" in warning for warning in data.notes.warnings())


def test_the_pause_of_a_discontinuous_recording_is_a_gap(tmp_path):
    path = write_edf(tmp_path / "r.edf", {"EEG": FAST[:12]}, 3, [(0, None, "start")])
    path.write_bytes(path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+2\x14", b"+4\x14"))
    expected = [*FAST[:8], *[np.nan] * 8, *FAST[8:12]]
    assert_allclose(Reading(path).values[:, 0], expected, atol=1e-6)


def test_a_recording_that_was_cut_short_is_warned_of(tmp_path):
    path = write_edf(tmp_path / "r.edf", {"EEG": FAST}, 10)
    path.write_bytes(path.read_bytes()[:-12])
    read = Reading(path)
    assert len(read.values) == 32
    assert "indicates 10 data records" in read.warnings


def test_a_recording_is_known_by_its_first_bytes(tmp_path):
    path = write_edf(tmp_path / "r.edf", {"EEG": FAST}, 10).rename(tmp_path / "r.rec")
    assert_allclose(Reading(path).values[:, 0], FAST, atol=1e-6)
