"""Numbers that belong to a whole series are targets: never channels, and not many classes."""

import numpy as np
import pandas as pd
import pytest
import torch
from jsonargparse import ArgumentParser
from numpy.testing import assert_array_equal

from plants_lightning.data import Schema
from plants_lightning.datamodules import ArrayDataModule, FileDataModule
from plants_lightning.errors import InputError

COUNT, STEPS = 100, 4
X = np.random.default_rng(0).normal(size=(COUNT, STEPS, 1)).round(3)
AGES = 18 + np.arange(COUNT) * 7 % 66
WEIGHTS = np.random.default_rng(1).uniform(-5, 100, COUNT).round(2)
CODES = np.arange(COUNT) % 50 + 1
MODEL = Schema("regression", ("x",), target_names=("age", "weight"))


def panel(**per_series):
    """A row for each step, with the channel x and these values for each series."""
    columns = {name: np.repeat(values, STEPS) for name, values in per_series.items()}
    return pd.DataFrame({"id": np.arange(COUNT).repeat(STEPS), "x": X.ravel(), **columns})


def csv(table=None, **per_series):
    return (panel(**per_series) if table is None else table).to_csv(index=False)


def assert_targets(data, channels=("x",), **targets):
    schema = data.schema
    assert (schema.task, schema.channels, schema.classes) == ("regression", channels, ())
    assert schema.target_names == tuple(targets)
    expected = np.column_stack(list(targets.values())).astype(np.float64)
    assert_array_equal(data.require("predict").labels, expected, strict=True)


def test_named_columns_are_the_targets_in_the_order_given(load):
    content = csv(Age=AGES, weight=WEIGHTS)
    assert_targets(load(content, target_column=["weight", "age"]), weight=WEIGHTS, Age=AGES)
    assert_targets(load(csv(grade=CODES % 3), target_column="grade"), grade=CODES % 3)


@pytest.mark.parametrize(
    ("text", "value"), [("age", "age"), ("[age, weight]", ["age", "weight"]), ("w [kg]", "w [kg]")]
)
def test_the_flag_takes_a_name_or_a_list(text, value):
    parser = ArgumentParser()
    parser.add_class_arguments(FileDataModule, "data")
    options = parser.parse_args(["--data.path=a.csv", "--data.target_column", text])
    assert options.data.target_column == value


@pytest.mark.parametrize("name", ["target", "y", "label"])
@pytest.mark.parametrize("values", [WEIGHTS, AGES], ids=["fractions", "whole"])
def test_measurements_are_found_without_a_flag(load, name, values):
    data = load(csv(**{name: values}))
    assert_targets(data, **{name: values})
    assert any("targets for regression" in note for note in data.notes.lines())


@pytest.mark.parametrize("name", ["target", "label"])
def test_whole_numbers_are_classes_on_request(load, name, caplog):
    load(csv(**{name: AGES}))
    assert "--data.task classification" in caplog.text
    assert len(load(csv(**{name: AGES}), task="classification").schema.classes) == 66


@pytest.mark.parametrize(
    ("name", "values", "classes", "warned"),
    [
        ("label", CODES, 50, True),
        ("target", np.arange(COUNT) % 60, 60, True),
        ("label", CODES % 10 + 1, 10, False),
        ("label", CODES % 4 * 250, 4, False),
        ("label", CODES % 3 + 0.5, 3, True),
        ("class", AGES, 66, True),
        ("label", [f"{age:03d}" for age in AGES], 66, False),
    ],
)
def test_class_codes_stay_classes(load, caplog, name, values, classes, warned):
    schema = load(csv(**{name: values})).schema
    assert (schema.task, schema.channels, len(schema.classes)) == (
        "classification",
        ("x",),
        classes,
    )
    assert ("--data.task regression" in caplog.text) == warned


def test_numbered_label_sets_stay_sets(load):
    assert load(csv(label=[*map(str, AGES[1:]), "18;25"])).schema.task == "multilabel"


@pytest.mark.parametrize("name", ["target", "label", "rating"])
def test_the_task_finds_the_column_that_is_plainly_its_target(load, name):
    table = panel(**{name: CODES % 5}).assign(y=-X.ravel(), is_anomaly=0)
    assert_targets(load(csv(table), task="regression"), ("x", "y"), **{name: CODES % 5})


@pytest.mark.parametrize(
    ("values", "task"), [(WEIGHTS, "regression"), (CODES % 2, "classification")]
)
def test_the_files_of_a_folder_each_have_a_target(write, values, task):
    for index, rows in panel(target=values)[:40].groupby("id"):
        path = write(csv(rows.drop(columns="id")), f"runs/{index}.csv")
    data = FileDataModule(path.parent)
    assert (data.schema.task, data.schema.channels) == (task, ("x",))
    assert_array_equal(data.require("predict").labels.ravel(), values[:10])
    one = write(csv(panel(target=values)[4:8].drop(columns="id")), "one.csv")
    assert FileDataModule(path.parent, one).require("test").labels.ravel().tolist() == [values[1]]


@pytest.mark.parametrize(
    ("others", "options", "task"),
    [
        ({"label": CODES % 2}, {}, "classification"),
        ({"kind": CODES % 2}, {"label_column": "kind"}, "classification"),
        ({"age": AGES}, {"target_column": "age"}, "regression"),
        ({}, {"horizons": 1}, "forecasting"),
        ({}, {"task": "anomaly"}, "anomaly"),
        ({}, {"task": "clustering"}, "clustering"),
    ],
)
def test_a_target_that_is_not_used_is_no_channel_either(load, caplog, others, options, task):
    schema = load(csv(target=WEIGHTS, **others), **options).schema
    assert (schema.task, schema.channels) == (task, ("x",))
    assert "is not a channel" in caplog.text or "no use for targets" in caplog.text


@pytest.mark.parametrize("y", [-X.ravel(), 0.5], ids=["varies", "the same everywhere"])
def test_an_axis_named_y_stays_a_channel(load, caplog, y):
    assert load(csv(panel().assign(y=y))).schema == Schema("none", ("x", "y"))
    assert not caplog.text


def test_another_constant_column_stays_a_channel_with_a_warning(load, caplog):
    assert (
        load(csv(age=AGES, target=WEIGHTS), channels=["x", "age", "target"]).schema.task == "none"
    )
    assert not caplog.text
    assert load(csv(age=AGES)).schema == Schema("none", ("x", "age"))
    assert "'age' is constant within each series" in caplog.text
    assert "--data.target_column 'age'" in caplog.text


@pytest.mark.parametrize("name", ["target", "label"])
def test_decimal_commas_and_missing_targets(load, name):
    table = panel(**{name: [np.nan, -999, *WEIGHTS[2:]]})
    table.loc[table.index % STEPS != 1, name] = np.nan  # given once for each series
    data = load(table.to_csv(index=False, sep=";", decimal=","), missing_values=[-999])
    assert_targets(data, **{name: [np.nan, np.nan, *WEIGHTS[2:]]})


@pytest.mark.parametrize(
    ("spelling", "sign"),
    [
        ("1\u00a0{},5", 1),
        ("1\u202f{},5", 1),
        ("1\u2019{}.5", 1),
        ("1.{},5", 1),
        ("(1,{}.5)", -1),
        ("1{}.5-", -1),
        ("\u22121{}.5", -1),
    ],
)
def test_numbers_in_local_spellings_do_not_become_classes(load, spelling, sign):
    table = panel(label=[spelling.format(100 + age) for age in AGES]).assign(x=np.arange(400) % 7)
    assert_targets(load(table.to_csv(index=False, sep=";")), label=sign * (1100.5 + AGES))


def test_gaps_in_time_leave_the_targets_alone(load):
    table = panel(target=WEIGHTS).assign(time=np.tile([0, 1, 2, 4], COUNT))
    data = load(csv(table))
    assert data.require("predict").lengths()[0] == 5
    assert_targets(data, target=WEIGHTS)


def with_cell(name, cell):
    table = panel(**{name: WEIGHTS}).astype({name: object})
    table.loc[6, name] = cell
    return csv(table)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (with_cell("target", 3), {}, r"row 8, column 'target': .* from 94.8 to 3.0 within"),
        (with_cell("label", 3), {}, "row 8.*the target changes"),
        (with_cell("label", "inf"), {}, "row 8.*is infinite"),
        (with_cell("target", "inf"), {}, "row 8.*is infinite"),
        (with_cell("label", "heavy"), {}, "row 8.*'heavy' is not a number"),
        (csv(w=[1e60, *WEIGHTS[1:]]), {"target_column": "w"}, "fit float32"),
        (csv(), {"task": "regression"}, "needs labels.*--data.target_column"),
        (csv(), {"target_column": "age"}, "no column 'age'"),
        (csv(a=AGES, b=WEIGHTS), {"task": "regression"}, r"target_column \"\['a', 'b'\]\""),
        (csv(target_1=AGES, target_2=WEIGHTS), {}, "--data.target_column"),
        (csv(a=AGES, b=AGES * np.nan), {"target_column": ["a", "b"]}, "of the target 'b'"),
        (csv(a=AGES), {"target_column": "a", "task": "classification"}, "task 'regression'"),
        (csv(a=AGES), {"target_column": "a", "label_column": "x"}, "Give one of"),
    ],
    ids=lambda value: "" if "\n" in str(value) else None,
)
def test_mistakes_in_files(load, content, options, message):
    with pytest.raises(InputError, match=message):
        load(content, **options)


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("options", [{}, {"target_column": ["age", "weight"]}])
def test_a_new_file_may_have_any_of_the_models_targets(load, named, options):
    model = Schema("regression", ("x",), named, target_names=MODEL.target_names)
    both = load(csv(weight=WEIGHTS, AGE=AGES), model, **options)
    assert_targets(both, age=AGES, weight=WEIGHTS)
    assert_array_equal(both.require("predict").series, X.astype(np.float32))
    assert_targets(load(csv(weight=WEIGHTS), model, **options), age=AGES * np.nan, weight=WEIGHTS)
    assert load(csv(), model, **options).require("predict").labels is None


def test_another_column_never_stands_in_for_the_models_target(load):
    assert load(csv(height=AGES, target=WEIGHTS), MODEL).require("predict").labels is None


def held_to(model, path, **options):
    """As `test` and a resumed `fit` read data."""
    data = FileDataModule(path, **options)
    data.expect(model, channels_only=True)
    return data


def test_scoring_a_model_finds_its_targets_without_a_flag(write):
    path = write(csv(weight=WEIGHTS, age=AGES, label=CODES % 2))
    assert_targets(held_to(MODEL, path), age=AGES, weight=WEIGHTS)
    with pytest.raises(InputError, match="no column 'hieght'"):
        held_to(MODEL, path, target_column=["age", "hieght"]).require("train")


@pytest.mark.parametrize("named", [True, False])
def test_a_model_that_was_trained_on_the_column_still_gets_it(load, write, named):
    model, content = Schema("none", ("x", "target"), named), csv(target=WEIGHTS)
    for data in (load(content, model), held_to(model, write(content))):
        assert data.schema.task == "none"
        assert_array_equal(np.stack(data.require("predict").series)[:, 0, 1], np.float32(WEIGHTS))


def test_a_model_that_was_trained_on_ages_as_classes_still_gets_them(write):
    classes = tuple(map(str, np.unique(AGES)))
    model = Schema("classification", ("x",), classes=classes)
    assert held_to(model, write(csv(label=AGES))).schema == model


def test_a_test_file_has_its_targets_matched_by_name(write):
    train, test = write(csv(a=AGES, b=WEIGHTS)), write(csv(B=AGES, a=WEIGHTS), "test.csv")
    data = FileDataModule(train, test, target_column=["a", "b"])
    assert_array_equal(data.require("test").labels, np.column_stack([WEIGHTS, AGES]))
    assert len(data.require("train")) == COUNT


TS = "@targetLabel true\n@data\n1,2:0\n3,4:2\n5,6:?\n"


def test_a_ts_file_says_itself_that_it_has_targets(write):
    path = write(TS, "sets/a.ts")
    assert_targets(FileDataModule(path), ("channel_0",), target=[0, 2, np.nan])
    assert FileDataModule(path, task="classification").schema.classes == ("0", "2")
    for task in ("anomaly", "clustering", "none"):
        assert FileDataModule(path, task=task).require("predict").labels is None
    write("@targetLabel true\n@data\n1,2:0.37\n", "sets/b.ts")
    assert_targets(FileDataModule(path.parent), ("channel_0",), target=[0, 2, np.nan, 0.37])


def test_numbered_classes_of_a_ts_file_are_targets_on_request(write):
    path = write("@classLabel true 5 30\n@data\n1,2:30\n3,4:5\n", "a.ts")
    assert_targets(FileDataModule(path, task="regression"), ("channel_0",), target=[30, 5])


BOTH = np.column_stack([AGES, WEIGHTS])


@pytest.mark.parametrize(
    ("y", "task", "targets"),
    [
        (WEIGHTS, None, {"target": WEIGHTS}),
        (CODES % 2 + 0.5, None, {"target": CODES % 2 + 0.5}),
        (torch.tensor(AGES)[:, None], None, {"target": AGES}),
        ([None, *WEIGHTS[1:]], None, {"target": [np.nan, *WEIGHTS[1:]]}),
        (BOTH, None, {"target_0": AGES, "target_1": WEIGHTS}),
        (BOTH.tolist(), "regression", {"target_0": AGES, "target_1": WEIGHTS}),
        (CODES % 2, "regression", {"target": CODES % 2}),
        (pd.Series(AGES, name="age"), None, {"age": AGES}),
        (pd.DataFrame({"a": AGES, "b": CODES}), "regression", {"a": AGES, "b": CODES}),
    ],
)
def test_forms_of_y(y, task, targets):
    assert_targets(ArrayDataModule(X, y, task=task), ("channel_0",), **targets)


@pytest.mark.parametrize(
    ("y", "task", "classes"),
    [
        (CODES.astype(float), None, 50),
        (AGES.astype(str), None, 66),
        (pd.Series(AGES, dtype="category"), None, 66),
        (AGES, "classification", 66),
    ],
)
def test_arrays_of_classes_stay_classes(y, task, classes):
    schema = ArrayDataModule(X, y, task=task).schema
    assert (schema.task, len(schema.classes)) == ("classification", classes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": [*WEIGHTS[1:], np.inf]}, "holds inf for the series at position 99"),
        ({"y": WEIGHTS[1:], "task": "regression"}, r"shape \(99,\).*\(100, targets\)"),
        ({"y": ["low"] * COUNT, "task": "regression"}, "holds 'low'"),
        ({"y": WEIGHTS * np.nan, "task": "regression"}, "needs labels"),
        ({"y": BOTH, "x_test": X, "y_test": AGES}, "targets are 'target', but"),
        ({"y": BOTH, "x_test": X, "y_test": np.ones((COUNT, 3))}, "'target_2', but"),
        (
            {"y": pd.Series(AGES, name="a"), "x_test": X, "y_test": pd.Series(AGES, name="b")},
            "targets are 'b', but those of the training data are 'a'",
        ),
    ],
)
def test_mistakes_in_arrays(arguments, message):
    with pytest.raises(InputError, match=message):
        ArrayDataModule(X, **arguments).setup("fit")


def test_given_targets_match_by_name_or_else_by_position():
    y = pd.DataFrame({"age": AGES, "weight": WEIGHTS})
    data = ArrayDataModule(X, y, X, BOTH, X, y[["weight", "age"]])
    assert_array_equal(data.require("val").labels, BOTH)
    assert_array_equal(data.require("test").labels, BOTH)


def test_batches_hold_float32_targets_beside_their_series():
    levels = np.column_stack([X[:, 0, 0], np.where(CODES > 25, np.nan, -1)])
    x, y = next(iter(ArrayDataModule(X, levels, batch_size=COUNT).train_dataloader()))
    assert (y.shape, y.dtype) == ((80, 2), torch.float32)
    assert torch.equal(y[:, 0], x[:, 0, 0])
    assert y[:, 1].isnan().sum() == (y[:, 1] == -1).sum() == 40


def test_held_out_targets_span_the_range():
    ranks = np.random.default_rng(0).permutation(COUNT)
    data = ArrayDataModule(X, ranks, task="regression", val_fraction=0.05)
    train, val, test = (data.require(name).labels[:, 0] for name in ("train", "val", "test"))
    assert sorted(test // 5) == list(range(20))
    assert sorted(val // 20) == list(range(5))
    assert sorted([*train, *val, *test]) == list(range(COUNT))


@pytest.mark.parametrize(("value", "warned"), [(-9999, True), (3, False)])
def test_a_wild_target_is_named(value, warned, caplog):
    y = np.linspace(0, 1, 60)
    y[7] = value
    ArrayDataModule(np.random.default_rng(0).normal(size=(60, 8, 1)), y).split("train")
    assert ("wild values, such as -9999" in caplog.text) == warned
