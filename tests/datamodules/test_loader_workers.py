"""The processes behind a datamodule's training loader."""

from multiprocessing import active_children

import torch
from lightning.pytorch.callbacks import LambdaCallback

from plants_lightning.datamodules import ArrayDataModule
from tests.support import small_model, trainer, waves

X = waves(48)[0]


def test_loader_workers_last_between_epochs_and_draw_the_same_crops():
    def train(workers):
        data, processes = ArrayDataModule(X, crop_length=20, num_workers=workers), set()
        record = LambdaCallback(
            on_train_batch_end=lambda *_: processes.update(p.pid for p in active_children())
        )
        run = trainer(max_epochs=3, limit_val_batches=0, callbacks=[record])
        earlier = {process.pid for process in active_children()}
        run.fit(model := small_model(), data)
        return model.state_dict(), processes - earlier

    (weights, processes), (expected, _) = train(1), train(0)
    assert len(processes) == 1
    torch.testing.assert_close(weights, expected, atol=0, rtol=0)
