"""For each task, Python gives the command line's table, however the model and the data came."""

import io
from dataclasses import dataclass
from pathlib import Path

import lightning
import numpy as np
import pandas as pd
import pytest

import plants_lightning
from benchmarks.small_jobs import TASKS, job
from plants_lightning.errors import InputError
from plants_lightning.storage.checkpoints import read_checkpoint
from plants_lightning.tasks.heads import restored_head
from tests.support import SMALL_FLAGS, plants, quick_fit


@dataclass
class Run:
    task: str
    settings: dict
    train: pd.DataFrame
    new: pd.DataFrame
    folder: Path

    @property
    def checkpoint(self):
        return self.folder / "version_0/last.ckpt"

    def check(self, answers):
        """As text, so that the columns, their order and every digit count."""
        text = answers.to_csv(index=False, date_format="%Y-%m-%dT%H:%M:%S")
        written = pd.read_csv(self.folder / "answers.csv")
        pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(text)), written, check_exact=True)


@pytest.fixture(scope="module", params=TASKS)
def run(request, tmp_path_factory):
    train, new, settings = job(request.param)
    run = Run(request.param.split()[0], settings, train, new, tmp_path_factory.mktemp("run"))
    train.to_csv(run.folder / "train.csv", index=False)
    new.to_csv(run.folder / "new.csv", index=False)
    flags = [f"--data.{name}={value}" for name, value in settings.items()]
    flags += [*SMALL_FLAGS, "--trainer.max_steps=4", f"--trainer.default_root_dir={run.folder}"]
    plants("fit", run.folder / "train.csv", *flags)
    outputs = ["--answers", run.folder / "answers.csv", "--output", run.folder / "z.npz"]
    plants("predict", run.folder / "new.csv", "--ckpt_path", run.checkpoint, *outputs)
    return run


def test_a_loaded_run_answers_paths_and_frames_without_a_trainer(run, monkeypatch):
    monkeypatch.delattr(lightning.Trainer, "__init__")  # building one would now raise
    (run.folder / "train.csv").rename(run.folder / "hidden.csv")
    try:
        predictor = plants_lightning.load(run.checkpoint)
        from_path = predictor.predict(run.folder / "new.csv")
        from_frame = predictor.predict(run.new)
    finally:
        (run.folder / "hidden.csv").rename(run.folder / "train.csv")
    assert predictor.task == run.task
    run.check(from_path)
    pd.testing.assert_frame_equal(from_frame, from_path, check_exact=True)
    run.check(predictor.predict(pd.read_csv(run.folder / "new.csv")))
    run.check(predictor.predict(run.new.set_index(run.new.columns[0])))


def test_fit_writes_nothing_and_gives_the_same_answers_also_once_saved(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    both_forms = run.task in ("classification", "forecasting")  # of many series, and of one
    for data in [str(run.folder / "train.csv")] * both_forms + [run.train]:
        run.check((predictor := quick_fit(data, **run.settings)).predict(run.new))
    assert not list(tmp_path.iterdir())
    predictor.save(tmp_path / "a.ckpt")
    run.check(plants_lightning.load(tmp_path / "a.ckpt").predict(run.new))
    answers = tmp_path / "answers.csv"
    for data in [["--data.path", run.folder / "new.csv"]] * both_forms + [[run.folder / "new.csv"]]:
        plants("predict", *data, "--ckpt_path", tmp_path / "a.ckpt", "--answers", answers)
        assert answers.read_text() == (run.folder / "answers.csv").read_text()


def test_embed_gives_the_embeddings_of_output(run):
    embeddings = plants_lightning.load(run.checkpoint).embed(run.new)
    np.testing.assert_array_equal(embeddings, np.load(run.folder / "z.npz")["embeddings"])
    key = run.new.columns[0]
    assert embeddings.index.get_level_values(key).tolist() == run.new[key].unique().tolist()


def test_a_saved_head_states_its_kind_and_is_restored_alone(run):
    predictor = plants_lightning.load(run.checkpoint)
    (probe,) = (s for s in read_checkpoint(run.checkpoint)["callbacks"].values() if "head" in s)
    assert probe["head"]["kind"] == predictor.head.saved_as
    for state in (probe, probe["head"]):
        assert type(restored_head(predictor.model, state)) is type(predictor.head)
    with pytest.raises(InputError, match=r"damaged|needs settings"):
        restored_head(predictor.model, {"kind": probe["head"]["kind"]})
