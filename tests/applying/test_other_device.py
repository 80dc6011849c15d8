"""Answers on fewer channels, or at a lower rate."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import plants_lightning
from plants_lightning.data.shortfall import Shortfall
from plants_lightning.errors import InputError
from tests.support import SMALL, plants

from .conftest import clips, moves


@pytest.mark.parametrize("kept", [np.s_[::1, :], np.s_[::2, :]], ids=["same rate", "half rate"])
def test_the_head_is_fitted_anew_and_its_cost_is_told(clip_run, kept, capsys):
    new = clips(8).drop(columns=["ax", "label"]).iloc[kept]
    new.to_csv("new.csv", index=False)
    run = ["predict", "new.csv", f"--ckpt_path={clip_run}", "--answers=a.csv"]
    with pytest.raises(SystemExit, match=r"--data\.other_device true"):
        plants(*run)
    plants(*run, "--data.other_device=true")
    answers = pd.read_csv("a.csv")
    assert answers.prediction.tolist() == ["walk", "run"] * 4
    assert re.search("accuracy on the run's test split goes from 1 to 1", str(capsys.readouterr()))
    predictor = plants_lightning.load(clip_run)
    before = predictor.predict(clips(8))
    assert_allclose(
        predictor.predict(new, other_device=True).probability_run, answers.probability_run, 1e-3
    )
    pd.testing.assert_frame_equal(predictor.predict(clips(8)), before)


def test_a_device_without_the_telling_channels_costs_the_accuracy(clip_run, caplog):
    plants_lightning.load(clip_run).predict(clips(4)[["id", "time", "ay"]], other_device=True)
    assert float(re.search(r"from 1 to ([\d.]+)\.", caplog.text)[1]) < 0.9


def test_states_come_at_the_models_rate_and_without_training_data_with_a_warning(caplog):
    names = ["walk", "run"] * 5
    day = moves(names).assign(state=np.repeat(names, 60))
    predictor = plants_lightning.fit(day, max_steps=2, model_params=SMALL)
    slow = day[::2].drop(columns="state")
    with pytest.raises(InputError, match="other_device=True"):
        predictor.predict(slow)
    predictor.predict(slow, other_device=True)
    assert "saved head answers as it is" in caplog.text
    answers = predictor.predict(slow, other_device=True, training_data=day)
    assert answers.time.tolist() == day.time.tolist()
    assert (answers.prediction == day.state).mean() > 0.9


def test_what_it_cannot_serve_is_refused(clip_run):
    with pytest.raises(InputError, match="No channel of the data"):
        plants_lightning.load(clip_run).predict(
            clips(2)[["id", "ax"]].rename(columns={"ax": "b"}), other_device=True
        )
    with pytest.raises(InputError, match="answers of a trained model"):
        plants_lightning.fit(clips(), other_device=True)


def test_training_data_is_made_to_look_as_the_device_would_record_it():
    values, shortfall = np.arange(14.0).reshape(7, 2) ** 2, Shortfall((0,), 2.0)
    seen = shortfall.imposed(values)
    assert_allclose(seen, shortfall.made_up_for(values[::2, 1:])[:7])
    assert np.isnan(seen[:, 0]).all()
    assert_allclose(seen[:3, 1], [1, 13, 25])
