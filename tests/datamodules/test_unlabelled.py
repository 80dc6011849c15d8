"""Unlabelled series pretrain PLanTS, and change nothing else."""

import shutil

import numpy as np
import pandas as pd
import pytest
import torch
from lightning import Callback, LightningModule
from numpy.testing import assert_allclose, assert_array_equal

from plants_lightning.datamodules import ArrayDataModule, FileDataModule
from plants_lightning.datamodules.inspection import describe
from plants_lightning.errors import InputError
from tests.support import fit_command, plants, small_model, trainer, waves

X, Y = waves(n=10, steps=20, classes=2)
MORE = waves(n=6, steps=30, seed=1)[0] + 100


def arrays(**settings):
    return ArrayDataModule(X, Y, batch_size=4, **settings)


class Batches(Callback):
    def __init__(self):
        self.seen = []

    def on_train_batch_start(self, run, module, batch, index):
        self.seen.append(batch)


def one_epoch(module, data):
    torch.manual_seed(0)
    trainer(max_epochs=1, callbacks=[batches := Batches()]).fit(module, data)
    return batches.seen


class Supervised(LightningModule):
    def __init__(self):
        super().__init__()
        self.layer = torch.nn.Linear(2, 2)

    def training_step(self, batch, index):
        x, y = batch
        return torch.nn.functional.cross_entropy(self.layer(x.mean(dim=1)), y)

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.1)


def test_the_pretraining_split_is_the_training_series_and_then_the_others():
    data, train = arrays(x_unlabelled=MORE), arrays().require("train")
    whole = data.pretraining_split()
    assert (whole.labels, whole.lengths().tolist()) == (None, [20] * 8 + [30] * 6)
    for found, expected in zip(whole.series, [*train.series, *MORE], strict=True):
        assert_array_equal(found, expected)
    assert_array_equal(data.require("train").series, train.series)
    assert (data.crop_steps, data.epoch_batches) == (30, 4)
    assert "unlabelled 6 series 180 steps" in " ".join(describe(data).split())


def test_plants_trains_on_every_series_and_scales_by_them():
    data, model = arrays(x_unlabelled=MORE), small_model()
    seen = [values for x in one_epoch(model, data) for values in x]
    expected = [*data.require("train").series, *MORE]
    assert sorted(float(x[0, 0]) for x in seen) == sorted(float(x[0, 0]) for x in expected)
    assert (data.crop_steps, data.epoch_batches) == (30, 4)
    steps = np.concatenate(expected, dtype=np.float64)
    assert_allclose(model.averaged.scaler.statistics(), [steps.mean(0), steps.std(0)], rtol=1e-5)


@pytest.mark.filterwarnings("ignore:.*validation_step")
def test_another_module_gets_the_labelled_series_alone():
    data, plain = arrays(x_unlabelled=MORE), arrays()
    torch.testing.assert_close(one_epoch(Supervised(), data), one_epoch(Supervised(), plain))
    assert (data.crop_steps, data.epoch_batches) == (20, 2)
    assert_array_equal(data.channel_statistics(), plain.channel_statistics())


def test_a_loop_without_a_trainer_gets_the_labelled_series_alone():
    batches = list(arrays(x_unlabelled=MORE).train_dataloader())
    assert [(x.shape, y.shape) for x, y in batches] == [((4, 20, 2), (4,))] * 2


def test_without_unlabelled_series_plants_still_gets_the_labels():
    data = arrays()
    assert (len(data.pretraining_split()), data.pretraining_split().labels) == (8, None)
    assert [y.shape for _, y in one_epoch(small_model(), data)] == [(4,), (4,)]


def test_unlabelled_recordings_are_covered_by_crops():
    x = np.arange(100.0)
    data = ArrayDataModule(x, horizons=2, x_unlabelled=[x + 1000], crop_length=20, batch_size=4)
    firsts = torch.cat(one_epoch(small_model(1), data))[:, 0, 0]
    assert ((firsts <= 40).sum(), (firsts >= 1000).sum(), len(firsts)) == (3, 5, 8)


def test_unlabelled_series_that_are_also_held_out_are_named(caplog):
    arrays(x_unlabelled=MORE).pretraining_split()
    assert not caplog.text
    data = arrays(x_unlabelled=[MORE[0], arrays().require("test").series[0]])
    data.pretraining_split()
    assert "unlabelled series '1' are also held out" in caplog.text


def test_other_channels_are_refused():
    data = arrays(x_unlabelled=MORE[:, :, :1])
    with pytest.raises(InputError, match="x_unlabelled has 1 channels"):
        data.pretraining_split()
    assert "unlabelled: x_unlabelled has 1 channels" in describe(data)


def table(x, names=("a [kW]", "b"), step="1h", **per_series):
    count, steps, _ = x.shape
    columns = {name: np.repeat(values, steps) for name, values in per_series.items()}
    return pd.DataFrame(x.reshape(-1, 2), columns=list(names)).assign(
        id=np.arange(count).repeat(steps),
        time=np.tile(pd.date_range("2024-01-01", periods=steps, freq=step), count),
        **columns,
    )


def test_a_folder_is_matched_to_the_channels_and_units_and_its_labels_are_ignored(write):
    path = write(table(X, label=Y).to_csv(index=False))
    watts = MORE[:, :, ::-1] * [1, 1000]
    write(table(watts[:4], ("B", "a [W]"), label=list("wxyz")).to_csv(index=False), "more/1.csv")
    write(table(watts[4:], ("B", "a [W]")).to_csv(index=False), "more/2.csv")
    data = FileDataModule(path, unlabelled_path=path.parent / "more")
    assert_allclose(list(data.pretraining_split().series[8:]), MORE, rtol=1e-6)
    assert data.schema.classes == ("0", "1")


def test_unlabelled_files_are_held_to_the_time_step(write):
    path = write(table(X, label=Y).to_csv(index=False))
    halves = write(table(MORE, step="30min").to_csv(index=False), "more.csv")
    with pytest.raises(InputError, match=r"more\.csv has a time step of 30 minutes"):
        FileDataModule(path, unlabelled_path=halves).pretraining_split()
    whole = FileDataModule(path, unlabelled_path=halves, other_step="first").pretraining_split()
    assert_allclose(whole.series[8], MORE[0, ::2], rtol=1e-6)


def test_a_named_target_column_need_not_be_in_the_unlabelled_data(write, tmp_path):
    path = write(table(X, age=Y + 30).to_csv(index=False))
    np.save(tmp_path / "more.npy", MORE)
    for more in (tmp_path / "more.npy", write(table(MORE).to_csv(index=False), "more.csv")):
        data = FileDataModule(path, unlabelled_path=more, target_column="age")
        assert_allclose(list(data.pretraining_split().series[8:]), MORE, rtol=1e-6)


@pytest.mark.parametrize("task", ["classification", "states"])
def test_a_run_records_the_path_and_only_training_needs_it(
    task, write, tmp_path, monkeypatch, capsys
):
    write(table(X, label=Y).to_csv(index=False))
    write(table(MORE).to_csv(index=False), "more/a.csv")
    monkeypatch.chdir(tmp_path)
    data = "--data=FileDataModule", f"--data.path={tmp_path / 'data.csv'}", f"--data.task={task}"
    last = fit_command(tmp_path / "runs", *data, "--data.unlabelled_path=more", steps=1)
    monkeypatch.chdir(tmp_path / "runs")
    plants("fit", f"--ckpt_path={last}", "--trainer.max_steps=2", "--trainer.accelerator=cpu")
    assert "keeps the old scaler" not in "".join(capsys.readouterr())

    shutil.rmtree(tmp_path / "more")
    plants("test", f"--ckpt_path={last}")
    plants("validate", f"--ckpt_path={last}")
    plants("test", f"--ckpt_path={last}", *data)
    assert "The data differs" not in "".join(capsys.readouterr())
    plants("predict", f"--ckpt_path={last}", "--answers=answers.csv")
    assert pd.read_csv("answers.csv")["id"].nunique() == 10
    with pytest.raises(SystemExit, match=r"was not found at .*more"):
        plants("fit", f"--ckpt_path={last}", "--trainer.max_steps=3")
