"""What `lightning_internals` relies on. A failure here means that Lightning has changed.

Where a test shows the fault that a piece works around, its failure means the piece can go.
"""

import ast
import warnings

import pytest
import torch
from lightning import LightningDataModule, LightningModule
from lightning.pytorch.callbacks import LambdaCallback, ModelCheckpoint
from lightning.pytorch.cli import LightningCLI
from lightning.pytorch.trainer.connectors import data_connector
from lightning.pytorch.utilities import rank_zero_only
from torch.utils.data import DataLoader, Sampler

from plants_lightning import lightning_internals as internals

from .layout import source_files
from .support import trainer

LOADER = DataLoader(torch.arange(3.0)[:, None])


class Recorder(LightningModule):
    def __init__(self):
        super().__init__()
        self.weight, self.batches, self.dtypes = torch.nn.Parameter(torch.ones(1)), [], set()

    def transfer_batch_to_device(self, batch, device, dataloader_idx):
        return batch

    def on_before_batch_transfer(self, batch, dataloader_idx):
        self.dtypes.add(batch.dtype)
        return batch

    def training_step(self, batch):
        self.batches.append(int(batch))
        return self.weight.sum()

    def validation_step(self, batch):
        pass

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), lr=0.1)


def test_a_module_knows_its_trainer_only_once_attached():
    module, run = Recorder(), trainer(max_steps=1)
    assert internals.attached_trainer(module) is None
    run.fit(module, LOADER)
    assert internals.attached_trainer(module) is run


@pytest.mark.filterwarnings("ignore")
def test_the_data_of_a_run_is_known_in_setup_although_an_earlier_datamodule_stays():
    module, given = Recorder(), []
    note = LambdaCallback(setup=lambda run, *_, **__: given.append(internals.given_data(run)))
    run = trainer(max_steps=1, limit_val_batches=0, callbacks=[note])
    run.fit(module, data := LightningDataModule.from_datasets(LOADER.dataset))
    run.validate(module, LOADER)
    assert run.datamodule is data
    assert given == [
        dict.fromkeys(("train", "val", "test", "predict"), data),
        {"train": module, "val": LOADER, "test": module, "predict": module},
    ]


def test_the_rank_is_known_before_any_trainer_exists(monkeypatch):
    assert internals.is_rank_zero()
    monkeypatch.setattr(rank_zero_only, "rank", 1)  # which fails if there is no such attribute
    assert not internals.is_rank_zero()
    assert rank_zero_only(lambda: "ran")() is None


def test_the_precision_plugin_rounds_batches_before_any_hook_unless_stopped():
    def dtypes(*changes):
        module, run = Recorder(), trainer(max_steps=1, precision="bf16-true")
        for change in changes:
            change(run)
        run.fit(module, LOADER)
        return module.dtypes

    keep, restore = internals.keep_input_precision, internals.restore_input_precision
    assert dtypes() == dtypes(keep, restore) == {torch.bfloat16}
    assert dtypes(keep) == {torch.float32}


@pytest.mark.parametrize("ignored", [False, True])
def test_a_transfer_hook_beside_a_datamodule_is_warned_of_unless_ignored(ignored):
    data_connector.warning_cache.clear()  # Lightning warns once in a process
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if ignored:
            internals.ignore_transfer_hook_warning()
        data = LightningDataModule.from_datasets(LOADER.dataset)
        trainer(max_steps=1, limit_val_batches=0).fit(Recorder(), data)
    assert any("transfer_batch_to_device" in str(w.message) for w in caught) != ignored


class ByEpoch(Sampler):
    """Draws 0, 1, 2 in the first epoch, 10, 11, 12 in the next, and so on."""

    epoch = 0

    def set_epoch(self, epoch):
        self.epoch = epoch

    def __len__(self):
        return 3

    def __iter__(self):
        return iter(range(10 * self.epoch, 10 * self.epoch + 3))


@pytest.mark.filterwarnings("ignore")
def test_resuming_after_an_epochs_last_batch_skips_data_unless_the_epoch_is_closed(tmp_path):
    def batches(start=None, **settings):
        module, loader = Recorder(), DataLoader(torch.arange(99.0)[:, None], sampler=ByEpoch())
        run = trainer(max_steps=7, val_check_interval=2, check_val_every_n_epoch=None, **settings)
        run.fit(module, loader, LOADER, ckpt_path=start)
        return module.batches

    saver = ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1, save_on_train_epoch_end=True)
    unbroken = batches(callbacks=[saver], enable_checkpointing=True)
    internals.close_finished_epoch(closed := torch.load(tmp_path / "epoch=0.ckpt"))
    torch.save(closed, tmp_path / "closed.ckpt")
    assert batches(tmp_path / "closed.ckpt") == unbroken[3:] == [10, 11, 12, 20]
    assert batches(tmp_path / "epoch=0.ckpt") != unbroken[3:]


@pytest.mark.filterwarnings("ignore")
def test_the_batches_behind_a_resumed_epoch_are_known_when_training_starts(tmp_path):
    loader, done = DataLoader(torch.arange(5.0)[:, None]), []
    note = LambdaCallback(
        on_train_start=lambda run, _: done.append(internals.batches_done_in_epoch(run))
    )
    (first := trainer(max_steps=7, callbacks=[note])).fit(Recorder(), loader)
    first.save_checkpoint(tmp_path / "a.ckpt")
    trainer(max_steps=9, callbacks=[note]).fit(Recorder(), loader, ckpt_path=tmp_path / "a.ckpt")
    assert done == [0, 2]


def test_no_other_source_uses_lightnings_private_names():
    private = {
        name
        for owner in (LightningCLI, LightningModule(), LightningDataModule(), trainer())
        for name in dir(owner)
        if name.startswith("_") and not name.startswith("__")
    }
    private -= set(dir(torch.nn.Module()))
    private |= {"precision_plugin", "fit_loop"}
    users = {
        (path.name, name)
        for path in source_files()
        if path.name != "lightning_internals.py" and "from lightning" in path.read_text()
        for node in ast.walk(ast.parse(path.read_text()))
        if (name := _used_name(node)) in private
    }
    assert users == set()


def _used_name(node):
    if isinstance(node, ast.Attribute):
        return node.attr
    if isinstance(node, ast.FunctionDef):
        return node.name
    return node.value if isinstance(node, ast.Constant) else None
