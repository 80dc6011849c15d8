"""Every way that a trained model meets data of another time step or unit."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from plants_lightning.data import Schema
from plants_lightning.data.time_step import TimeStep
from plants_lightning.datamodules import ArrayDataModule, FileDataModule
from plants_lightning.errors import InputError
from tests.support import fit_command, plants, small_model, trainer

SCHEMA = Schema("none", ("a", "b"), time_step=TimeStep(1, "months"), units=("kW", ""))


def load_file(path, per_hour=1, unit="kW"):
    """The same hourly means, whatever the step and unit."""
    kilowatts = np.repeat(50 + 10 * np.sin(np.arange(120) * np.pi / 12), per_hour)
    times = pd.date_range("2024-01-01", periods=len(kilowatts), freq=f"{60 // per_hour}min")
    power = kilowatts * {"kW": 1, "W": 1000}[unit]
    pd.DataFrame({"time": times, f"power [{unit}]": power}).to_csv(path, index=False)
    return path


def test_a_schema_survives_json():
    assert Schema.from_dict(json.loads(json.dumps(SCHEMA.to_dict()))) == SCHEMA


def test_released_schemas_have_no_step_or_units():
    released = {k: v for k, v in SCHEMA.to_dict().items() if k not in ("time_step", "units")}
    assert Schema.from_dict(released) == Schema("none", ("a", "b"))
    old = Schema("none", ("a", "b"))
    del vars(old)["time_step"], vars(old)["units"]
    assert pickle.loads(pickle.dumps(old)).to_dict() == Schema("none", ("a", "b")).to_dict()


@pytest.mark.parametrize(
    "change",
    [
        {"task": ["none"]},
        {"channels": "ab"},
        {"horizons": [0]},
        {"delay": None},
        {"units": ["kW"]},
        {"time_step": 3600},
        {"time_step": {"size": float("nan"), "unit": "seconds"}},
        {"time_step": {"size": 1, "unit": "moons"}},
        {"colour": "red"},
    ],
)
def test_a_damaged_schema_is_refused(change):
    for values in (SCHEMA.to_dict() | change, change, [change]):
        with pytest.raises(InputError, match="damaged"):
            Schema.from_dict(values)


def test_commands(tmp_path):
    def data(path):
        return "--data=FileDataModule", f"--data.path={path}", "--data.horizons=4"

    hourly, other = load_file(tmp_path / "hourly.csv"), load_file(tmp_path / "other.csv", 4, "W")
    last = f"--ckpt_path={fit_command(tmp_path / 'runs', *data(hourly), steps=1)}"
    for command in ("predict", "test", "fit"):
        with pytest.raises(SystemExit, match=r"15 minutes.*1 hour.*--data\.other_step"):
            plants(command, last, *data(other))
    plants("predict", last, f"--answers={tmp_path / 'a.csv'}")
    plants("predict", last, *data(other), "--data.other_step=mean", f"--answers={tmp_path}/b.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "b.csv"), pd.read_csv(tmp_path / "a.csv"))


@pytest.fixture
def hourly_model(tmp_path):
    model, data = small_model(1), FileDataModule(load_file(tmp_path / "hourly.csv"), horizons=4)
    trainer(max_steps=1).fit(model, data)
    return model, data


def test_a_datamodule_that_was_already_read_is_checked(tmp_path, hourly_model):
    data = FileDataModule(load_file(tmp_path / "other.csv", 4), horizons=4)
    for stage in ("fit", "validate", "test", "predict"):
        assert data.schema.time_step == TimeStep(900)
        with pytest.raises(InputError, match="15 minutes"):
            getattr(trainer(max_steps=1), stage)(hourly_model[0], datamodule=data)


@pytest.mark.parametrize("stage", ["fit", "validate", "test", "predict"])
def test_a_checkpoint_given_to_the_trainer_holds_the_data_too(stage, tmp_path, hourly_model):
    hourly_model[0].trainer.save_checkpoint(path := tmp_path / "a.ckpt")
    run = getattr(trainer(max_steps=2), stage)
    quarters = FileDataModule(load_file(tmp_path / "other.csv", 4), horizons=4)
    with pytest.raises(InputError, match="15 minutes"):
        run(small_model(1), datamodule=quarters, ckpt_path=path)
    watts = FileDataModule(load_file(tmp_path / "watts.csv", unit="W"), horizons=4)
    getattr(trainer(max_steps=2), stage)(model := small_model(1), datamodule=watts, ckpt_path=path)
    assert_allclose(watts.split("predict").series[0][0], [50])
    assert model.schema.units == ("kW",)


def test_a_new_model_owes_nothing_to_an_earlier_one(tmp_path, hourly_model):
    data = FileDataModule(load_file(tmp_path / "watts.csv", unit="W"), horizons=4)
    trainer().test(hourly_model[0], data, verbose=False)
    assert_allclose(data.split("train").series[0][0], [50])
    trainer(max_steps=1).fit(model := small_model(1), data)
    assert model.schema.units == ("W",)


def test_data_that_fits_is_not_read_again(tmp_path, hourly_model):
    model, data = hourly_model
    (tmp_path / "hourly.csv").unlink()
    trainer().test(model, data, verbose=False)
    assert data.expected == model.schema


def test_data_converted_for_one_model_is_read_again_for_another(tmp_path):
    data = FileDataModule(load_file(tmp_path / "other.csv", 4), other_step="mean")
    lengths = []
    for step in (None, TimeStep(3600), None):
        data.expect(Schema("none", ("power [kW]",), time_step=step), channels_only=True)
        lengths += data.split("train").lengths().tolist()
    assert lengths == [480, 120, 480]


def test_resuming_on_data_without_a_step_or_units_keeps_those_of_the_model(tmp_path):
    (path := tmp_path / "bare.csv").write_text("a,b\n1,2\n3,4\n")
    data = FileDataModule(path)
    data.expect(SCHEMA, channels_only=True)
    assert (data.schema.time_step, data.schema.units) == (SCHEMA.time_step, SCHEMA.units)


def test_training_on_arrays_does_not_end_the_checks(tmp_path, hourly_model):
    model, data = hourly_model
    trainer(max_steps=1).fit(model, ArrayDataModule(data.split("predict").series[0], horizons=4))
    assert (model.schema.time_step, model.schema.units) == (TimeStep(3600), ("kW",))
