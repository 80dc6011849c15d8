"""Events, and what counts as normal, from the command line."""

import numpy as np
import pandas as pd
import pytest

from plants_lightning.datamodules import ArrayDataModule
from plants_lightning.errors import InputError
from tests.support import fit_command, plants, seasonal


def write_log(path, steps, seed, spike_at=None):
    table = pd.DataFrame(seasonal(steps, seed=seed), columns=["flow", "heat"])
    if spike_at is not None:
        table.loc[spike_at, "heat"] += 40
    table.insert(0, "time", pd.date_range("2024-01-01", periods=steps, freq="min"))
    table.to_csv(path, index=False)
    return ["--data=FileDataModule", f"--data.path={path}"]


@pytest.mark.usefixtures("rendered")
def test_a_normal_file_serves_for_the_events_of_another(tmp_path, caplog):
    normal = write_log(tmp_path / "normal.csv", 800, 0)
    checkpoint = fit_command(tmp_path, *normal, "--data.normal_steps=all")
    steps, events, plot = (tmp_path / name for name in ("steps.csv", "events.csv", "plot.png"))
    outputs = [f"--answers={steps}", f"--segments={events}", f"--plot={plot}"]
    new = write_log(tmp_path / "new.csv", 400, 1, spike_at=60)
    plants("predict", f"--ckpt_path={checkpoint}", *new, *outputs)
    assert np.flatnonzero(pd.read_csv(steps).alarm).tolist() == [60]
    (event,) = pd.read_csv(events).itertuples()
    assert (event.peak, event.channels) == ("2024-01-01T01:00:00", "heat")
    assert event.start <= event.peak <= event.end
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert "as few as 800 normal steps" in caplog.text

    other_machine = pd.read_csv(tmp_path / "new.csv").assign(flow=lambda table: table.flow + 9)
    other_machine.loc[[60, 350], "heat"] += -40, 40
    other_machine.to_csv(tmp_path / "new.csv", index=False)
    plants("predict", f"--ckpt_path={checkpoint}", *new, "--data.normal_steps=300", *outputs)
    assert np.flatnonzero(pd.read_csv(steps).alarm).tolist() == [350]


def test_normal_steps_say_where_training_ends():
    data = ArrayDataModule(seasonal(500), normal_steps=120)
    assert data.schema.task == "anomaly"
    assert (len(data.require("train").series[0]), data.require("test").start(0)) == (120, 120)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"normal_steps": 900}, "has 500 steps"),
        ({"normal_steps": 0}, "a number of steps or all"),
        ({"normal_steps": 100, "test_fraction": 0.2}, "Drop it"),
        ({"normal_steps": 100, "horizons": 5}, "is for anomalies"),
    ],
)
def test_normal_steps_that_cannot_be_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        ArrayDataModule(seasonal(500), **settings).require("train")
