import numpy as np
import pandas as pd
import pytest

import plants_lightning
from benchmarks.small_jobs import cases
from plants_lightning.callbacks import Probe
from plants_lightning.data import Schema, Split, numbered_channels
from plants_lightning.data.channel_statistics import summarise_channels
from plants_lightning.data.sampling import evenly
from plants_lightning.datamodules import PTBXLDataModule, UEADataModule
from plants_lightning.inference.doubts import with_warnings
from plants_lightning.storage.output_tables import series_keys, step_keys
from plants_lightning.tasks.series.head import SeriesAnswers
from plants_lightning.tuning.module import FineTuner
from tests.support import fit_command, plants, small_model


def noise(count=50, steps=100, channels=2, seed=0):
    return np.random.default_rng(seed).normal(size=(count, steps, channels))


def warnings_for(train, new, recording=False, profiled=True):
    channels = train[0].shape[1]
    model, split = small_model(channels), Split(new)
    model.averaged.scaler.fit(summarise_channels(train))
    if profiled:
        model.take_profile(Split(train))
    schema = Schema("any", numbered_channels(channels), recording=recording)
    keys = step_keys(split, 0, slice(0, len(new[0]))) if recording else series_keys(split)
    (table,) = with_warnings(model, [keys], split, schema)
    return table["warning"].tolist()


def test_a_length_far_outside_the_trained_ones_is_named_but_padding_does_not_count():
    new = [noise(1, steps)[0] for steps in (40, 60, 190, 10_000)]
    padded = np.pad(new[1], ((0, 900), (0, 0)), constant_values=np.nan)
    assert warnings_for(noise(), [*new, padded]) == [
        "a length of 40 steps, against 100 in training",
        "",
        "",
        "a length of 10,000 steps, against 100 in training",
        "",
    ]


@pytest.mark.parametrize(("value", "fault"), [(np.nan, "has a long gap"), (0.3, "is stuck")])
def test_a_sensor_that_fails_part_way(value, fault):
    new = noise(2, seed=1)
    new[0, 90:, 1] = new[1, 55:, 1] = value
    assert warnings_for(noise(), new) == ["", f"channel channel_1 {fault}"]

    recording = noise(1, 1000, seed=1)
    recording[0, 500:700, 1] = value
    flagged = np.flatnonzero(warnings_for(noise(1, 1000), recording, recording=True))
    assert flagged.tolist() == list(range(532, 700))


@pytest.mark.parametrize(("value", "fault"), [(np.nan, "is empty"), (0.0, "is stuck")])
def test_what_training_often_had_is_no_fault_but_one_bad_series_excuses_nothing(value, fault):
    train, new = noise(), noise(1, seed=1)
    new[..., 0] = train[0, :, 0] = value
    assert warnings_for(train, new) == [f"channel channel_0 {fault}"]
    assert warnings_for(train, new, profiled=False) == [f"channel channel_0 {fault}"]
    train[:10, :, 0] = value
    assert warnings_for(train, new) == [""]


def test_a_smaller_unit_is_named_unless_training_had_such_quiet_series():
    train, new = noise(), noise(1, seed=1) * [1e-3, 1]
    assert warnings_for(train, new) == ["channel channel_0 varies far less than in training"]
    train[:10] *= 1e-3
    assert warnings_for(train, new) == [""]


def test_many_faults_are_cut_short():
    new = noise(1, channels=6) * [1, 0, 0, 0, 0, 0]
    (text,) = warnings_for(noise(channels=6), new)
    assert text == "; ".join([*(f"channel channel_{n} is stuck" for n in (1, 2, 3)), "and more"])


def test_a_users_column_of_that_name_stays():
    model, split = small_model(2), Split(noise(2))
    table = series_keys(split) | {"warning": np.array([0.2, 0.9])}
    (found,) = with_warnings(model, [table], split, Schema("any", ("a", "b")))
    assert (found["warning"].tolist(), found["warning_"].tolist()) == ([0.2, 0.9], ["", ""])


@pytest.mark.parametrize(
    ("owner", "method"),
    [(Probe, "on_train_end"), (FineTuner, "training_step"), (SeriesAnswers, "fit")],
    ids=["pretraining", "fine-tuning", "the head"],
)
def test_a_run_that_was_cut_off_says_so_until_it_is_finished(owner, method, tmp_path, monkeypatch):
    def interrupted(*args):
        raise KeyboardInterrupt

    frame = cases(12, seed=0)[["id", "a", "label"]]
    frame.to_csv(tmp_path / "a.csv", index=False)
    with monkeypatch.context() as patched, pytest.raises(SystemExit):
        patched.setattr(owner, method, interrupted)
        fit_command(tmp_path, tmp_path / "a.csv", "--fine_tune=true")
    checkpoint = tmp_path / "version_0/last.ckpt"
    plants("predict", f"--ckpt_path={checkpoint}", f"--answers={tmp_path / 'b.csv'}")
    assert set(pd.read_csv(tmp_path / "b.csv").warning) == {"the training run never finished"}

    plants("fit", f"--ckpt_path={checkpoint}", f"--trainer.default_root_dir={tmp_path}")
    answers = plants_lightning.load(tmp_path / "version_1/last.ckpt").predict(frame)
    assert set(answers.warning) == {""}


def share_warned(data):
    train, test = (data.require(name).series for name in ("train", "test"))
    return np.mean([bool(text) for text in warnings_for(train, test)])


@pytest.mark.parametrize("archive", ["uea", "ucr"])
def test_few_clean_test_series_of_an_archive_are_doubted(archive, real_data):
    root = real_data(archive)
    shares = {path.name: share_warned(UEADataModule(path.name, root)) for path in root.glob("*/")}
    assert max(shares.values()) < 0.02, shares


def test_few_clean_ecgs_are_doubted(real_data, tmp_path):
    """Reading takes most of the time, so these are about 400 records, and half are tested."""
    root = real_data("ptb-xl")
    for name in ("records100", "scp_statements.csv"):
        (tmp_path / name).symlink_to(root / name)
    table = pd.read_csv(root / "ptbxl_database.csv")
    table.iloc[evenly(len(table), 400)].to_csv(tmp_path / "ptbxl_database.csv", index=False)
    assert share_warned(PTBXLDataModule(tmp_path, test_folds=range(6, 11), val_folds=[])) < 0.02
