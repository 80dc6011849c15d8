"""Columns decide the task, and a trained model decides how a new file is read."""

import pickle

import numpy as np
import pytest
from jsonargparse import ArgumentParser
from numpy.testing import assert_array_equal

from plants_lightning.data import Schema
from plants_lightning.data.time_step import TimeStep
from plants_lightning.datamodules import FileDataModule
from plants_lightning.errors import InputError


def labelled(labels, header="id,time,x,label"):
    """Three rows for each series, interleaved and latest first."""
    rows = [
        f"{name},{time},{10 * index + time},{label}"
        for time in (2, 1, 0)
        for index, (name, label) in enumerate(labels.items())
    ]
    return "\n".join([header, *rows])


def test_one_label_for_each_id_is_classification(load):
    module = load(labelled({"007": "Banana", "NA": "=1+1", "7": "None", "a": ""}))
    data = module.split("predict")
    classes, step = ("=1+1", "Banana", "None"), TimeStep(1, "numbers")
    assert module.schema == Schema("classification", ("x",), classes=classes, time_step=step)
    assert data.ids == ["007", "NA", "7", "a"]
    assert data.labels.tolist() == [1, 0, 2, -1]
    assert_array_equal(data.series[1], [[10], [11], [12]])
    assert_array_equal(data.times[1], [0, 1, 2])


def test_columns_are_named_in_any_case_or_spacing(load):
    content = labelled({"1": "10", "2": "9"}, "Run No,When,x,Fault Type")
    module = load(content, id_column="run_no", time_column="WHEN", label_column="faulttype")
    assert (module.schema.channels, module.schema.classes) == (("x",), ("9", "10"))
    with pytest.raises(InputError, match="no column 'fault'; it has 'Run No'"):
        load(content, label_column="fault")


def test_a_text_column_that_separates_repeated_times_is_the_id(load):
    module = load(labelled({"north": 1, "south": 2}, "site,time,x,z"))
    assert module.split("predict").ids == ["north", "south"]
    assert module.schema == Schema("none", ("x", "z"))


@pytest.mark.parametrize("both", ["a;b", "b | a", "\"['a', 'b']\""])
def test_label_sets(load, both):
    module = load(labelled({"p": both, "q": "b", "r": "[]", "s": ""}))
    assert (module.schema.task, module.schema.classes) == ("multilabel", ("a", "b"))
    assert module.split("predict").labels.tolist() == [[1, 1], [0, 1], [0, 0], [-1, -1]]


def test_indicator_columns(load):
    content = labelled({"p": "1,0", "q": "1,1"}, "id,time,x,wet,cold")
    module = load(content, label_columns=["cold", "wet"])
    assert module.schema == Schema("multilabel", ("x",), classes=("cold", "wet"))
    assert module.split("predict").labels.tolist() == [[0, 1], [1, 1]]


def test_labels_that_vary_are_states(load):
    module = load("x,activity\n1,walk\n5,\n2,sit\n")
    assert module.schema == Schema("states", ("x",), recording=True, classes=("sit", "walk"))
    assert module.split("predict").labels[0].tolist() == [1, -1, 0]
    assert module.split("predict").times is None


def test_one_odd_label_does_not_change_the_task(load):
    content = labelled({"p": "walk", "q": "run", "r": "walk"}).replace("walk", "WALK", 1)
    with pytest.raises(InputError, match=r"row 2, column 'label'.*'walk' to 'WALK'"):
        load(content)
    assert load(content, state_column="label").schema.task == "states"


@pytest.mark.parametrize(
    ("name", "options"),
    [("is_anomaly", {}), ("bad", {"anomaly_column": "bad"}), ("label", {"task": "anomaly"})],
)
def test_anomaly_flags(load, name, options):
    module = load(f"x,{name}\n1,0\n5,TRUE\n2,1.0\n", **options)
    assert module.schema == Schema("anomaly", ("x",), recording=True)
    assert module.split("predict").labels[0].tolist() == [0, 1, 1]


@pytest.mark.parametrize("task", ["anomaly", "states"])
def test_tasks_without_labels(load, task):
    module = load("x\n" + "1\n2\n" * 10, task=task)
    assert module.schema.task == task
    assert module.split("train").labels is module.split("test").labels is None


def test_labels_are_no_channel_when_forecasting(load):
    assert load("x,anomaly\n1,0\n5,1\n", horizons=[1]).schema.channels == ("x",)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("x,anomaly\n1,0\n5,0.7\n", {}, "row 3, column 'anomaly': '0.7' is not 0 or 1"),
        ("id,x\na,1\n,2\na,3\n", {}, "row 3.*id is empty"),
        ("id,x\na,1\nb,2\n", {}, "one step"),
        ("x,z\n1,5\n3,6\n", {"task": "classification"}, "--data.label_column"),
        ("x,z\n1,5\n3,6\n", {"task": "forecasting"}, "--data.horizons"),
        ("x,z\n1,5\n3,6\n", {"horizons": [0]}, "horizons"),
        ("x,z\n1,5\n3,6\n", {"time_column": "x", "channels": ["x"]}, "two roles"),
        ("x,z\n1,5\n3,6\n", {"timezone": "Mars/Olympus"}, "--data.timezone"),
        ("x,label\n" + "".join(f"1,0.{n}1\n" for n in range(30)), {}, "not classes"),
    ],
)
def test_mistakes(load, content, options, message):
    with pytest.raises(InputError, match=message):
        load(content, **options)


TRAINED = Schema("forecasting", ("Wind Speed", "time"), recording=True, horizons=(500,))


def test_channels_match_a_model_by_name(load, caplog):
    module = load("TIME,extra,wind_speed\n1,7,2\n3,oops,4\n", TRAINED)
    assert module.schema == TRAINED
    assert_array_equal(module.split("predict").series, [[[2, 1], [4, 3]]])
    assert "Ignored columns: 'extra'" in caplog.text
    with pytest.raises(InputError, match="horizon 500"):
        module.split("train")


def test_missing_channels_are_named(load):
    with pytest.raises(InputError, match="lacks the channel 'Wind Speed'; it has 'time', 'gust'"):
        load("time,gust\n1,2\n3,4\n", TRAINED)
    with pytest.raises(InputError, match="lacks the channel 't'"):
        load("T,a\n1,2\n3,4\n", Schema("none", ("T", "t")))


def test_channels_without_names_match_by_position(load):
    assert_array_equal(load("1,2\n3,4\n", TRAINED).split("predict").series, [[[1, 2], [3, 4]]])
    with pytest.raises(InputError, match=r"3 channels .* 2 are expected"):
        load("1,2,3\n3,4,5\n", TRAINED)


def test_new_labels_follow_the_model_and_may_be_absent(load, caplog):
    trained = Schema("classification", ("x",), classes=("run", "sit", "walk"))
    module = load(labelled({"p": "Walk", "q": "fly"}), trained)
    assert module.split("predict").labels.tolist() == [2, -1]
    assert "'fly'" in caplog.text
    unlabelled = load("id,x\np,1\np,2\n", trained, label_column="label")
    assert unlabelled.schema == trained and unlabelled.split("predict").labels is None


def test_a_read_datamodule_can_be_sent_to_another_process(load):
    module = pickle.loads(pickle.dumps(load(labelled(dict.fromkeys("pqrst", "a")))))
    assert len(module.split("train")) == 4


def test_flags_parse_from_the_command_line(write):
    parser = ArgumentParser()
    parser.add_class_arguments(FileDataModule, "data")
    flags = {
        "path": write("when;1;2\n01/02/2024;1,5;-999\n02/02/2024;2,5;3\n"),
        **{"delimiter": ";", "decimal": ",", "dayfirst": "true", "date_format": "%d/%m/%Y"},
        **{"channels": "['2']", "missing_values": "[-999]", "horizons": "[1, 2]", "batch_size": 4},
    }
    options = parser.parse_args([f"--data.{name}={value}" for name, value in flags.items()])
    module = FileDataModule(**options.data.as_dict())
    assert (module.schema.horizons, module.batch_size) == ((1, 2), 4)
    assert_array_equal(module.split("predict").series, [[[np.nan], [3]]])
    assert "orders the rows" in " ".join(parser.format_help().split())
