from dataclasses import replace

import pytest

from plants_lightning.data.time_step import TimeStep
from plants_lightning.datamodules import ETTDataModule, PTBXLDataModule
from plants_lightning.errors import InputError
from tests import miniature

from .zoo import ZOO
from .zoo import replace as edit

STATED = {
    "ett": (TimeStep(3600), ()),
    "ptbxl": (TimeStep(0.01), ("mV",) * 12),
    "hapt": (TimeStep(0.02), ("g", "g", "g", "rad/s", "rad/s", "rad/s")),
    "inertial": (TimeStep(0.02), ("g",) * 3 + ("rad/s",) * 3 + ("g",) * 3),
    "features": (TimeStep(1.28), ()),
}


@pytest.mark.parametrize("name", ZOO)
def test_a_dataset_that_states_its_step_refuses_a_model_of_another(tmp_path, name):
    write, make = ZOO[name]
    data = make(root=write(tmp_path))
    assert (data.schema.time_step, data.schema.units) == STATED.get(name, (None, ()))
    data.expect(replace(data.schema, time_step=TimeStep(7)), channels_only=True)
    if name in STATED:
        with pytest.raises(InputError, match=r"one of 7 seconds.*--data\.other_step keep"):
            data.split("test")
    else:
        assert data.split("test")


def test_another_step_is_kept_on_request(tmp_path, caplog):
    hourly = ETTDataModule("ETTh1", miniature.write_ett(tmp_path), **miniature.ETT_ARGUMENTS)
    root = miniature.write_ett(tmp_path, "ETTm1")
    data = ETTDataModule("ETTm1", root, **miniature.ETT_ARGUMENTS, other_step="keep")
    data.expect(hourly.schema)
    assert data.schema.time_step == TimeStep(900)
    assert "15 minutes, but the training data has one of 1 hour" in caplog.text


def test_other_units_are_refused(tmp_path):
    root = miniature.write_ptbxl(tmp_path, records=4)
    data = PTBXLDataModule(root)
    data.expect(replace(data.schema, units=("uV",) * 12))
    with pytest.raises(InputError, match="'I' in mV, but the training data has it in uV"):
        data.split("train")
    edit(root / "records100" / "00000" / "00002_lr.hea", "/mV", "/uV")
    with pytest.raises(InputError, match="00002_lr is in uV"):
        PTBXLDataModule(root).split("train")
