"""WFDB and EDF: several rates, segments and annotations."""

import numpy as np
import pytest
import wfdb
from numpy.testing import assert_allclose

from plants_lightning.datamodules import FileDataModule
from plants_lightning.errors import InputError
from tests.datamodules.readers.writers import Reading, write_edf
from tests.miniature import write_record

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
    stages.write_bytes(stages.read_bytes().replace(b"+2\x15", b"+.\x15"))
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


def annotated_record(folder, marks):
    write_record(folder / "r", np.ones((100, 2)), rate=10)
    samples, symbols, texts = map(list, zip(*sorted(marks), strict=True))
    wfdb.wrann("r", "atr", np.array(samples), symbols, aux_note=texts, write_dir=str(folder))
    return folder / "r.hea"


BEATS = [(sample, "N", "") for sample in (10, 20, 30, 70, 80, 90)]


@pytest.mark.parametrize(
    ("marks", "state"),
    [
        ([(40, "[", ""), (60, "]", "")], "episode"),
        ([(40, "[", ""), (40, "+", "(VFL"), (60, "]", ""), (60, "+", "(N")], "VFL"),
        ([(40, "+", "(AFIB"), (50, "N", ""), (60, "+", "(N")], "AFIB"),
    ],
)
def test_fibrillation_is_not_normal(tmp_path, marks, state):
    path = annotated_record(tmp_path, BEATS + marks)
    flags = Reading(path, anomaly_column="atr").split.labels[0]
    assert np.flatnonzero(flags).tolist() == list(range(40, 60))
    (states,) = Reading(path, state_column="atr").labels
    assert [step for step, name in enumerate(states) if name == state] == list(range(40, 60))


def test_a_note_at_the_first_sample_counts(tmp_path):
    path = annotated_record(tmp_path, [(0, '"', "W"), (50, '"', "REM")])
    assert Reading(path, state_column="atr").labels == [["W"] * 50 + ["REM"] * 50]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_header_keeps_its_letters(tmp_path, encoding):
    (tmp_path / "r.dat").write_bytes(np.full(10, 400, "<i2").tobytes())
    (tmp_path / "r.hea").write_text("r 1 100 10\nr.dat 16 200/µV 16 0 0 0 0 Stirn-Ä\n", encoding)
    read = Reading(tmp_path / "r.hea")
    assert (read.channels, read.schema.units, read.values[0, 0]) == (("Stirn-Ä",), ("µV",), 2)


@pytest.mark.parametrize(("rate", "gain"), [("62,5", "200"), ("100", "200,5")])
def test_a_header_that_would_be_misread_is_refused(tmp_path, rate, gain):
    (tmp_path / "r.dat").write_bytes(bytes(20))
    (tmp_path / "r.hea").write_text(f"r 1 {rate} 10\nr.dat 16 {gain}/mV 16 0 0 0 0 II\n")
    with pytest.raises(InputError, match="would be misread"):
        Reading(tmp_path / "r.hea")


@pytest.mark.parametrize(
    ("field", "as_written"),
    [(b"100     ", b"100,0   "), (b"400     ", b"400.0   "), (b"100     ", b"100\0\0\0\0\0")],
)
def test_ranges_as_recorders_write_them(tmp_path, field, as_written):
    path = write_edf(tmp_path / "r.edf", {"EEG": FAST}, 10)
    content = path.read_bytes()
    assert field in content
    path.write_bytes(content.replace(field, as_written))
    assert_allclose(Reading(path).values[:, 0], FAST, atol=1e-6)


def test_a_range_that_is_no_number_never_gives_raw_counts(tmp_path):
    path = write_edf(tmp_path / "r.edf", {"EEG": FAST}, 10)
    path.write_bytes(path.read_bytes().replace(b"-100    ", b"low     "))
    with pytest.raises(InputError, match="damaged"):
        Reading(path)


def test_annotations_in_the_western_code_page(tmp_path):
    path = write_edf(tmp_path / "r.edf", {"EEG": SLOW}, 10, [(0, 4, "ge_ffnet"), (4, 6, "zu")])
    path.write_bytes(path.read_bytes().replace(b"ge_", "geö".encode("cp1252")))
    assert Reading(path, state_column="annotations").labels == [["geöffnet"] * 4 + ["zu"] * 6]


@pytest.mark.parametrize(
    ("recording", "other"),
    [("s01_night2", "s01_night1"), ("s1", "s10"), ("ann_smith", "ann_jones"), ("p_b", "p_a")],
)
def test_a_recording_never_takes_the_labels_of_another(tmp_path, recording, other):
    path = write_edf(tmp_path / f"{recording}.edf", {"EEG": SLOW}, 10, STAGES)
    its_own = write_edf(tmp_path / f"{other}.edf", {"EEG": SLOW}, 10)
    write_edf(tmp_path / f"{other}_hypnogram.edf", {}, annotations=[(0, 5, "A"), (5, 5, "B")])
    assert Reading(its_own, state_column="annotations").labels == [["A"] * 5 + ["B"] * 5]
    assert Reading(path, state_column="annotations").labels == [STAGE_OF_STEPS]
    its_own.unlink()
    assert Reading(path, state_column="annotations").labels == [STAGE_OF_STEPS]


def test_the_user_chooses_between_two_scorers(tmp_path):
    path = write_edf(tmp_path / "r1.edf", {"EEG": SLOW}, 10)
    write_edf(tmp_path / "r1_first.edf", {}, annotations=STAGES)
    write_edf(tmp_path / "r1_second.edf", {}, annotations=[(0, 5, "A"), (5, 5, "B")])
    with pytest.raises(InputError, match="could be annotated by"):
        Reading(path, state_column="annotations")
    assert Reading(path, state_column="second").labels == [["A"] * 5 + ["B"] * 5]


def test_a_record_alone_is_called_as_in_its_folder(tmp_path):
    for name in ("ann", "bob"):
        write_record(tmp_path / name, np.ones((100, 2)), rate=10)
    folder = Reading(tmp_path)
    assert Reading(tmp_path / "bob.hea", folder.schema).ids == folder.ids[1:] == ["bob"]
