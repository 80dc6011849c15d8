"""The recipe for adding a task, carried out: the page's record, with a head and a probe."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

from plants_lightning.callbacks import Probe
from plants_lightning.datamodules import ArrayDataModule, FileDataModule, inspection
from plants_lightning.errors import InputError
from plants_lightning.features.pooling import Pooler
from plants_lightning.storage.output_tables import series_keys
from plants_lightning.tasks import TASKS, Defaults, register_task
from plants_lightning.tasks.report import Report
from tests.layout import run_recipe
from tests.support import fit_command, metrics_of, plants


def features(encoder, split):
    pooled = Pooler(encoder, "mean").fit(split.series)(split.series)
    return np.column_stack([pooled, np.ones(len(split))])


def fit_line(encoder, split):
    """The head: least squares on the pooled embeddings."""
    return np.linalg.lstsq(features(encoder, split), split.labels, rcond=1e-4)[0]


class GaugeProbe(Probe):
    task, baseline = "gauging", "training mean"
    rows = {"error": "mean absolute"}  # noqa: RUF012

    def validate(self, encoder, data):
        return {}

    def validate_baseline(self, data):
        return {}

    def test(self, encoder, untrained, data):
        test = data.split("test")
        predictions = features(encoder, test) @ fit_line(encoder, data.split("train"))
        return Report({"error": float(np.abs(predictions - test.labels).mean())})

    def fit_head(self, encoder, data):
        return {"weights": torch.from_numpy(fit_line(encoder, data.split("train")))}

    def answers(self, encoder, split, schema):
        predictions = features(encoder, split) @ self.head["weights"].numpy()
        return [series_keys(split) | {"prediction": predictions}]


@pytest.fixture(autouse=True)
def registered(forget_registered_tasks):
    """A user's module registers on import. Here that would reach every other test."""
    run_recipe("Adding a task")
    defaults = Defaults(crop_length=32, model={"causal": False, "alpha": 0.25})
    register_task(replace(TASKS["gauging"], series_defaults=defaults))


def tanks(count, seed, steps=40):
    """Series that waver around a level, which is their label."""
    generator = np.random.default_rng(seed)
    levels = generator.uniform(0, 10, count).round(3)
    rows = np.repeat(levels, steps)
    waves = np.tile(np.sin(np.arange(steps)), count) + generator.normal(0, 0.1, len(rows))
    ids = np.repeat([f"tank{index}" for index in range(count)], steps)
    return pd.DataFrame({"id": ids, "pressure": rows + waves, "level": rows}), levels


def test_a_new_task_goes_from_a_csv_to_scores_and_answers(tmp_path):
    tanks(80, seed=0)[0].to_csv(tmp_path / "train.csv", index=False)
    new, levels = tanks(9, seed=1)
    new.drop(columns="level").to_csv(tmp_path / "new.csv", index=False)
    probe = f"--probe={__name__}.GaugeProbe"

    checkpoint = fit_command(
        tmp_path / "runs",
        "--data=FileDataModule",
        f"--data.path={tmp_path / 'train.csv'}",
        "--data.task=gauging",
        "--data.label_column=level",
        probe,
        "--then_test=true",
    )
    # Always answering the mean level would be off by 2.5.
    assert metrics_of(checkpoint.parent)["test/error"] < 0.5
    assert torch.load(checkpoint)["hyper_parameters"]["alpha"] == 0.25

    predict = [
        "predict",
        f"--ckpt_path={checkpoint}",
        f"--data.path={tmp_path / 'new.csv'}",
        f"--answers={tmp_path / 'answers.csv'}",
    ]
    with pytest.raises(SystemExit, match=r"would build .*GaugeProbe"):
        plants(*predict)
    plants(*predict, probe)
    answers = pd.read_csv(tmp_path / "answers.csv")
    assert answers["id"].tolist() == new["id"].unique().tolist()
    assert np.abs(answers["prediction"] - levels).mean() < 0.5


def test_its_labels_reach_a_batch_as_its_kind_says():
    x = np.random.default_rng(0).normal(size=(10, 50, 1))
    data = ArrayDataModule(x, np.arange(10) + 0.5, task="gauging")
    values, y = next(iter(data.train_dataloader()))
    assert values.shape == (8, 32, 1)
    assert y.dtype == torch.float32
    assert sorted([*y.tolist(), *data.require("test").labels]) == list(np.arange(10) + 0.5)
    assert "gauging" in inspection.describe(data)


def test_labels_that_its_kind_refuses_are_named(tmp_path):
    table, _ = tanks(3, seed=0)
    table.assign(level="full").to_csv(tmp_path / "train.csv", index=False)
    data = FileDataModule(tmp_path / "train.csv", task="gauging", label_column="level")
    with pytest.raises(InputError, match="'level' holds 'full', which is no label for the task"):
        data.require("train")
    with pytest.raises(InputError, match="one value for each of the 3 series"):
        ArrayDataModule(np.ones((3, 9, 1)), [0.5, 1.5], task="gauging").require("train")
