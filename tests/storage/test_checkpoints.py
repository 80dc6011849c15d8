import os
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from torch.utils.data import DataLoader

from plants_lightning import PLanTS
from plants_lightning.datamodules import ArrayDataModule
from plants_lightning.errors import InputError
from plants_lightning.storage.checkpoints import FORMAT_VERSION, AtomicCheckpointIO
from tests.support import SMALL, fit, plants, small_model, trainer, waves

RELEASED = Path(__file__).parents[1] / "released"
X = waves()[0]


@pytest.fixture
def saved(tmp_path):
    model = small_model(k=np.int64(2), windows=np.array([5, 9]), alpha=np.float32(0.25))
    fit(model, X * 5 + 3).save_checkpoint(tmp_path / "a.ckpt")
    return model, tmp_path / "a.ckpt"


def test_a_checkpoint_loads_weights_only_with_its_scaler(saved):
    model, path = saved
    assert torch.load(path, weights_only=True)["plants"]["format_version"] == 2
    loaded = PLanTS.load_from_checkpoint(path)
    np.testing.assert_array_equal(loaded.encode(X), model.encode(X))
    np.testing.assert_array_equal(loaded.untrained().encode(X), model.untrained().encode(X))


def test_a_newer_format_is_refused(saved):
    checkpoint = torch.load(saved[1])
    checkpoint["plants"]["format_version"] = 99
    torch.save(checkpoint, saved[1])
    with pytest.raises(InputError, match="Upgrade"):
        PLanTS.load_from_checkpoint(saved[1])


def test_a_pickle_is_never_run(tmp_path):
    class Marks:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    (tmp_path / "a.ckpt").write_bytes(pickle.dumps(Marks(), protocol=2))
    with pytest.raises(InputError, match="never loaded"):
        PLanTS.load_from_checkpoint(tmp_path / "a.ckpt")
    assert not (tmp_path / "ran").exists()


def test_dying_while_saving_leaves_the_previous_checkpoint(saved, monkeypatch):
    path, before = saved[1], saved[1].read_bytes()

    def dies(checkpoint, partial):
        partial.write_bytes(b"half")
        assert list(path.parent.glob("*.ckpt")) == [path]
        assert path.read_bytes() == before
        raise KeyboardInterrupt

    monkeypatch.setattr("plants_lightning.storage.checkpoints.write_tensors", dies)
    with pytest.raises(KeyboardInterrupt):
        AtomicCheckpointIO().save_checkpoint({}, path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("limit", [{"max_steps": 13}, {"max_epochs": 4}], ids=str)
@pytest.mark.parametrize("after_validation", [False, True])
def test_any_epoch_boundary_resumes_exactly(limit, after_validation, tmp_path):
    def weights(start=None, callbacks=()):
        model, data = small_model(), ArrayDataModule(X, batch_size=8, crop_length=30)
        schedule = {"val_check_interval": 3, "check_val_every_n_epoch": None}
        run = trainer(
            **limit, **schedule, callbacks=list(callbacks), enable_checkpointing=bool(callbacks)
        )
        run.fit(model, data, ckpt_path=start)
        return model.state_dict()

    every_epoch = ModelCheckpoint(
        tmp_path, "{epoch}", save_top_k=-1, save_on_train_epoch_end=not after_validation
    )
    unbroken = weights(callbacks=[every_epoch])
    for epoch in (0, 2):
        torch.testing.assert_close(
            weights(tmp_path / f"epoch={epoch}.ckpt"), unbroken, atol=0, rtol=0
        )


def test_a_scheduled_learning_rate_cannot_change_on_resuming(tmp_path):
    class Scheduled(PLanTS):
        def configure_optimizers(self):
            optimiser = super().configure_optimizers()
            return [optimiser], [torch.optim.lr_scheduler.ConstantLR(optimiser)]

    fit(Scheduled(2, **SMALL), X).save_checkpoint(tmp_path / "a.ckpt")
    with pytest.raises(InputError, match="scheduler"):
        trainer(max_steps=6).fit(
            Scheduled(2, learning_rate=0.5, **SMALL), DataLoader(X), ckpt_path=tmp_path / "a.ckpt"
        )


def test_weights_alone_cannot_be_resumed(tmp_path):
    fit(small_model(), X).save_checkpoint(tmp_path / "a.ckpt", weights_only=True)
    with pytest.raises(InputError, match=r"no optimiser.*--pretrained"):
        trainer(max_steps=6).fit(small_model(), DataLoader(X), ckpt_path=tmp_path / "a.ckpt")


def test_format_1_is_migrated_with_its_seed_steps_and_schema(tmp_path):
    old = torch.load(RELEASED / "format_1/last.ckpt")
    model = PLanTS.load_from_checkpoint(RELEASED / "format_1/last.ckpt")
    assert (model.seed, model.trained_steps) == (old["plants"]["seed"], 4)
    assert model.schema.channels == ("a", "b")
    far = torch.full((2,), 1e4)  # a model of that format was trained without the limit
    torch.testing.assert_close(
        model.averaged.scaler(far) * model.averaged.scaler.deviation, far, rtol=1e-3, atol=0
    )

    old["state_dict"]["averaged.spreads"].fill_(torch.nan)
    old["hyper_parameters"]["learning_rate"] = 0.5
    torch.save(old, tmp_path / "faulty.ckpt")
    mended = PLanTS.load_from_checkpoint(tmp_path / "faulty.ckpt")
    assert mended.averaged.spreads.tolist() == [1, 1]
    assert mended.hparams.learning_rate == 0.001


def test_format_1_weights_load_strictly_alone_and_inside_another_module():
    old = torch.load(RELEASED / "format_1/last.ckpt")
    expected = PLanTS.load_from_checkpoint(RELEASED / "format_1/last.ckpt").encode(X)
    model, inner = (PLanTS(**old["hyper_parameters"]) for _ in range(2))
    model.load_state_dict(old["state_dict"])
    torch.nn.Sequential(inner).load_state_dict({f"0.{k}": v for k, v in old["state_dict"].items()})
    for loaded in (model, inner):
        np.testing.assert_array_equal(loaded.encode(X), expected)


def test_a_model_pickled_by_the_first_release_encodes_and_trains(saved):
    model = saved[0]
    expected, model.trainer = model.encode(X), None
    del model.trained_steps, model._range_check, model._met_training_data
    del model.hparams["schedule"], model.hparams["averaging_power"]
    del model.averaged.scaler.extent, model.averaged.scaler.limit
    loaded = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(loaded.encode(X), expected)
    fit(loaded, X * 5 + 3)
    assert loaded.trained_steps == 3


@pytest.mark.parametrize(
    "damage",
    [
        lambda checkpoint: checkpoint.pop("state_dict"),
        lambda checkpoint: checkpoint["plants"].update(format_version=0),
        lambda checkpoint: checkpoint["plants"].update(config="settings.yaml"),
        lambda checkpoint: checkpoint["state_dict"].update(seed_and_schema=torch.zeros(3)),
    ],
)
def test_a_damaged_checkpoint_is_called_so(damage, saved):
    damage(checkpoint := torch.load(saved[1]))
    torch.save(checkpoint, saved[1])
    with pytest.raises(InputError, match="damaged"):
        PLanTS.load_from_checkpoint(saved[1])


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_run_of_each_format_still_opens_answers_and_resumes(version, tmp_path):
    folder = RELEASED / f"format_{version}"
    data = ["--data=FileDataModule", f"--data.path={RELEASED / 'format_1/waves.csv'}"]
    plants(
        "predict",
        "--ckpt_path",
        folder / "last.ckpt",
        *data,
        "--output",
        tmp_path / "z.npz",
        "--answers",
        tmp_path / "a.csv",
    )
    written, expected = np.load(tmp_path / "z.npz"), np.load(folder / "embeddings.npz")
    np.testing.assert_allclose(written["embeddings"], expected["embeddings"], atol=1e-5)
    assert set(expected) <= set(written)
    answers = pd.read_csv(tmp_path / "a.csv")
    assert answers.pop("warning").isna().all()
    pd.testing.assert_frame_equal(answers, pd.read_csv(folder / "answers.csv"))
    for source in (["--ckpt_path", folder / "last.ckpt"], ["--config", folder / "config.yaml"]):
        plants(
            "fit", *source, data[1], "--trainer.max_steps=6", "--trainer.default_root_dir", tmp_path
        )
    assert [torch.load(path)["global_step"] for path in tmp_path.glob("*/last.ckpt")] == [6, 6]


def test_a_subclass_may_have_extra_state_of_its_own(tmp_path):
    class Annotated(PLanTS):
        note = None

        def get_extra_state(self):
            return {"note": self.note}

        def set_extra_state(self, state):
            self.note = state["note"]

    model, run = Annotated(2, **SMALL), trainer(max_steps=2)
    model.note = "mine"
    run.fit(model, ArrayDataModule(X))
    run.save_checkpoint(tmp_path / "a.ckpt")
    loaded = Annotated.load_from_checkpoint(tmp_path / "a.ckpt")
    assert (loaded.note, loaded.seed, loaded.schema) == ("mine", model.seed, model.schema)


def test_an_average_of_a_runs_state_dicts_loads():
    fit(model := small_model(), X, steps=8)
    early = {name: value.clone() for name, value in model.state_dict().items()}
    fit(model, X, steps=4)
    mean = {name: (early[name] + value) / 2 for name, value in model.state_dict().items()}
    (loaded := small_model(seed=1)).load_state_dict(mean)
    assert (loaded.seed, loaded.trained_steps) == (model.seed, 10)
