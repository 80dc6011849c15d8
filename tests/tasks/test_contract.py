"""What every task's record must hold to, so that a new one is checked as soon as it is listed."""

import inspect
from typing import get_args

import numpy as np
import pandas as pd
import pytest

from plants_lightning import PLanTS
from plants_lightning.callbacks import PROBES
from plants_lightning.data import UNLABELLED, Schema, Split, Task
from plants_lightning.datamodules import (
    ArrayDataModule,
    Corpus,
    FileDataModule,
    TimeSeriesDataModule,
)
from plants_lightning.errors import InputError
from plants_lightning.tasks import (
    TASKS,
    LabelSet,
    OneClass,
    StepFlags,
    StepStates,
    StepTargets,
    Targets,
    TaskRecord,
    register_task,
)
from plants_lightning.training import defaults
from tests.support import run_python

SERIES, STEPS = 10, 40
X = np.random.default_rng(0).normal(size=(SERIES, STEPS, 2))
_STEPWISE = np.tile(np.arange(STEPS) // 10 % 2, (SERIES, 1))
# For each kind: the labels as an array, and as the cells of a column.
EXAMPLES = {
    OneClass: (["a", "b"] * 5, np.repeat(["a", "b"] * 5, STEPS)),
    LabelSet: ([{"a"}, {"a", "b"}] * 5, np.repeat(["a", "a;b"] * 5, STEPS)),
    Targets: (np.arange(SERIES) * 1.5 - 1, np.repeat(np.arange(SERIES) * 1.5 - 1, STEPS)),
    StepStates: (np.array(["a", "b"])[_STEPWISE], np.array(["a", "b"])[_STEPWISE].ravel()),
    StepTargets: (_STEPWISE / 3, _STEPWISE.ravel() / 3),
    StepFlags: (_STEPWISE, _STEPWISE.ravel()),
}

RECORDS = list(TASKS.values())
every_task = pytest.mark.parametrize("task", RECORDS, ids=lambda task: task.name)
every_labelled_task = pytest.mark.parametrize(
    "task", [task for task in RECORDS if task.labels], ids=lambda task: task.name
)


def arrays_for(task, labelled=True, **settings):
    y = EXAMPLES[type(task.labels)][0] if labelled and task.labels else None
    settings.setdefault("horizons", 2 if task.uses_horizons else None)
    return ArrayDataModule(X, y, task=task.name, **settings)


def test_the_type_of_task_names_lists_the_table():
    assert get_args(Task) == tuple(TASKS)


def test_the_table_loads_without_torch_or_the_layers_above_it():
    modules = run_python("-c", "import sys, plants_lightning.tasks; print(*sys.modules)").split()
    assert "plants_lightning.tasks.table" in modules
    assert not {"torch", "plants_lightning.datamodules", "plants_lightning.callbacks"} & {*modules}


@every_task
def test_a_task_has_a_probe_if_it_is_scored(task):
    assert (task.name in PROBES) == (task.holdout is not None)


def holdout_of(task):
    """None for a task that is scored on its own training data."""
    rule = task.holdout
    return None if rule and rule.needs_labels and task.labels is None else rule


@every_task
def test_a_task_has_a_test_split_if_it_holds_data_out(task):
    assert (arrays_for(task).split("test") is not None) == (holdout_of(task) is not None)


def test_clustering_holds_nothing_out_without_labels():
    data = arrays_for(TASKS["clustering"], labelled=False)
    assert (data.schema.task, data.split("val"), data.split("test")) == ("clustering", None, None)
    for name in ("train", "predict"):
        np.testing.assert_array_equal(data.require(name).series, X.astype(np.float32))
    assert len(data.test_dataloader().dataset) == SERIES


@every_task
def test_the_holdout_takes_its_shares_of_the_steps(task):
    data, rule = arrays_for(task), holdout_of(task)
    for name in ("val", "test"):
        split = data.split(name) or Split([])
        steps = sum(length - split.start(i) for i, length in enumerate(split.lengths()))
        share = getattr(rule, f"{name}_fraction") if rule else 0
        assert steps == share * SERIES * STEPS


@every_task
def test_the_schema_follows_the_record(task):
    schema = arrays_for(task).schema
    assert (schema.task, schema.recording) == (task.name, task.recording)


@every_task
def test_horizons_are_needed_or_else_refused(task):
    with pytest.raises(InputError, match="horizons"):
        arrays_for(task, horizons=None if task.uses_horizons else 2)


@every_task
def test_data_without_labels_is_refused_only_if_they_are_needed(task):
    data = arrays_for(task, labelled=False)
    if task.needs_labels:
        with pytest.raises(InputError, match="needs labels"):
            data.require("train")
    else:
        assert data.require("train").labels is None


@every_task
def test_the_defaults_are_arguments_of_the_model(task):
    for settings in (task.series_defaults, task.recording_defaults):
        assert settings.model.keys() <= inspect.signature(PLanTS).parameters.keys()


@every_labelled_task
def test_a_column_and_an_array_give_the_same_labels(task, tmp_path):
    table = pd.DataFrame(X.reshape(-1, 2), columns=["u", "v"])
    table["id"] = np.repeat(np.arange(SERIES), STEPS)
    table["label"] = EXAMPLES[type(task.labels)][1]
    table.to_csv(tmp_path / "data.csv", index=False)
    file, arrays = FileDataModule(tmp_path / "data.csv", task=task.name), arrays_for(task)
    assert file.schema.classes == arrays.schema.classes
    np.testing.assert_array_equal(file.require("predict").labels, arrays.require("predict").labels)


@every_labelled_task
def test_labels_are_cropped_only_if_they_are_per_step(task):
    data = arrays_for(task, crop_length=7, batch_size=4)
    _, y = next(iter(data.train_dataloader()))
    whole = np.shape(data.require("train").labels[0])
    assert y.shape == ((4, 7, *whole[1:]) if task.labels_per_step else (4, *whole))
    assert y.numpy().dtype == task.labels.dtype


@every_labelled_task
def test_recoding_keeps_each_label_under_its_name(task):
    data = arrays_for(task)
    values, classes = data.require("predict").labels, data.schema.classes
    codes = np.array([*reversed(range(len(classes))), UNLABELLED])
    recoded = task.labels.recode(values, codes, len(classes))
    assert task.labels.count(recoded, classes[::-1]) == task.labels.count(values, classes)


RECORDING = {
    "forecast_weight": 10.0,
    "exits": 7,
    "distance_weight": 0.0,
    "standardise_transitions": False,
}
COLLECTION = {
    "causal": False,
    "view_weight": 1.0,
    "distance_weight": 0.0,
    "standardise_transitions": False,
}
MANY_LABELS = {
    "causal": False,
    "mask_probability": 0.0,
    "distance_weight": 0.0,
    "alpha": 0.9,
    "standardise_transitions": False,
    "state_channels": 384,
    "schedule": "cosine",
    "averaging_power": 3.0,
    "learning_rate": 3e-3,
}


@pytest.mark.parametrize(
    ("name", "recording", "crop_length", "settings"),
    [
        ("classification", False, 512, COLLECTION),
        ("classification", True, 256, RECORDING),
        ("multilabel", False, 256, MANY_LABELS),
        ("multilabel", True, 256, RECORDING),
        ("forecasting", True, 256, RECORDING | {"embedding_scale": 0.2}),
        ("anomaly", True, 256, RECORDING),
        (
            "states",
            True,
            256,
            RECORDING | {"distance_weight": 0.15, "standardise_transitions": True},
        ),
        ("none", False, 512, COLLECTION),
        ("none", True, 256, RECORDING),
        ("unregistered", False, 512, COLLECTION),
        ("unregistered", True, 256, RECORDING),
    ],
)
def test_the_tuned_defaults(name, recording, crop_length, settings):
    schema = Schema(name, ("u", "v"), recording=recording)
    assert defaults.crop_length_for(schema) == crop_length
    assert defaults.model_defaults(schema, 64) == {"in_channels": 2, "depth": 5, **settings}


def test_a_datamodule_may_name_a_task_without_registering_it():
    class Own(TimeSeriesDataModule):
        def read(self):
            return Corpus(Schema("grading", ("u", "v")), Split(X, np.arange(SERIES)))

    x, y = next(iter(Own(batch_size=4).train_dataloader()))
    assert (x.shape, y.shape) == ((4, STEPS, 2), (4,))
    assert "grading" not in TASKS


def test_an_unknown_task_is_refused_with_the_choices():
    with pytest.raises(InputError, match=r"one of 'classification', .*'none', None; got 'grading'"):
        FileDataModule("data.csv", task="grading")


def test_a_built_in_task_cannot_be_replaced():
    with pytest.raises(InputError, match="built in"):
        register_task(TaskRecord("states"))


@pytest.mark.parametrize("kind", EXAMPLES)
def test_a_registered_task_may_share_a_kind_of_label(kind):
    task = TaskRecord("grading", labels=kind())
    register_task(task)
    data = arrays_for(task)
    assert data.schema.task == "grading"
    assert len(data.require("test").labels) == 2
