"""Figures show the answers, and say what they leave out."""

import numpy as np
import pytest
from matplotlib.text import Text

from plants_lightning.callbacks import MultiLabelProbe
from plants_lightning.callbacks import plots as released
from plants_lightning.data import Schema, Split
from plants_lightning.data.calendar import Calendar
from plants_lightning.datamodules import ArrayDataModule
from plants_lightning.tasks.anomaly import plots as anomaly
from plants_lightning.tasks.forecasting import plots as forecasting
from plants_lightning.tasks.states import plots as states
from tests.support import waves
from tests.tuning.helpers import pretrained

STEPS = np.arange(60)


def figures(channels):
    values = np.random.default_rng(0).normal(size=(len(STEPS), channels))
    names = tuple(f"c{index}" for index in range(channels))
    split, schema = Split([values]), Schema(task="forecasting", channels=names)
    scores, alarms = values[:, 0], values[:, 0] > 1
    ahead = {"steps_ahead": STEPS + 1} | dict(zip(names, values.T, strict=True))
    predicted = {"ours": np.zeros((channels, 2, 5))}
    return [
        states.answers(split, schema, iter([{"prediction": np.where(alarms, "on", "off")}])),
        states.trajectory(values, values, {"True": (alarms.astype(int), ["off", "on"])}, "one"),
        anomaly.answers(split, schema, iter([{"score": scores, "alarm": alarms}])),
        released.anomalies([(split, 0, slice(None), scores, alarms, np.ones(len(STEPS)))]),
        forecasting.answers(split, schema, iter([ahead])),
        forecasting.forecasts(split, 0, np.array([20, 40]), predicted, names),
    ]


@pytest.mark.parametrize("channels", [3, 7])
def test_a_figure_says_when_it_leaves_channels_out(channels):
    for figure in figures(channels):
        words = " ".join(text.get_text() for text in figure.findobj(Text))
        assert (f"3 of {channels} " in words) == (channels > 3), words


def test_the_bars_of_each_class_are_the_answers_and_not_the_readout():
    x = waves(60)[0]
    labels = np.random.default_rng(0).integers(2, size=(60, 2))
    data = ArrayDataModule(x, labels, task="multilabel", test_fraction=0.4)
    report = MultiLabelProbe(controls=False).test(pretrained(data), None, data)
    (table,) = report.tables["auroc_by_class"]
    bars = sorted(bar.get_height() for bar in report.figures["auroc_by_class"]().axes[0].patches)
    assert bars == pytest.approx(sorted(table["answer_auroc"]))
    assert bars != pytest.approx(sorted(table["auroc"]))


def test_no_forecast_is_drawn_through_the_night():
    hours = np.datetime64("2024-01-01T09") + (24 * np.arange(4)[:, None] + np.arange(3)).ravel()
    split = Split([np.ones((6, 1))], times=[hours[:6]], calendar=Calendar(closed=((0, 9 * 3600),)))
    table = {"steps_ahead": np.arange(6) + 1, "time": hours[6:], "a": np.ones(6)}
    figure = forecasting.answers(split, Schema("forecasting", ("a",)), iter([table]))
    breaks = [np.flatnonzero(np.isnan(line.get_ydata())).tolist() for line in figure.axes[0].lines]
    assert breaks == [[3], [3]]
