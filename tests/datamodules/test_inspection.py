import io
import re

import numpy as np
import pandas as pd
import pytest

from plants_lightning.datamodules import ArrayDataModule
from plants_lightning.datamodules.inspection import describe, spectrum_figure


@pytest.fixture
def hourly(load):
    steps = np.arange(480)
    columns = {
        "date": pd.date_range("2024-01-01", periods=480, freq="h"),
        r"$\frac in $": np.sin(2 * np.pi * steps / 24) + steps / 100,
        "anomaly": (steps >= 470).astype(int),
    }
    return load(pd.DataFrame(columns).drop([100, 101]).to_csv())


def test_the_report(hourly):
    report = re.sub(" +", " ", describe(hourly))
    for fact in (
        "task anomaly\n series 1\n steps 480",
        "times 2024-01-01 to 2024-01-20 23:00\n time step 1 hour",
        "anomalous 10 (2.1%)\n (no label) 2 (0.4%)",
        "Dominant periods\n 24 steps (1 day)",
        "test 1 series 240 steps",
        "Time: 'date'",
        "Gaps in time: 1, of 2 steps",
    ):
        assert fact in report


@pytest.mark.usefixtures("rendered")
def test_the_figure_marks_the_period_and_keeps_dollars_as_text(hourly):
    figure = spectrum_figure(hourly)
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    signal, spectrum = figure.axes
    assert signal.get_yticklabels()[0].get_text() == r"$\frac in $"
    assert spectrum.lines[1].get_xdata() == [24]


@pytest.mark.parametrize("x", [np.ones((1, 1, 1)), np.ones((3, 9, 2)) * [1, np.nan]])
def test_data_without_a_period(x):
    module = ArrayDataModule(x)
    assert "Dominant periods\n  none" in describe(module)
    assert spectrum_figure(module).axes[1].get_legend() is None


def test_a_split_that_cannot_be_made_is_explained():
    assert "horizon 50" in describe(ArrayDataModule(np.arange(40), horizons=[50]))


def test_targets_are_summarised():
    y = pd.DataFrame({"age": [10, 20, 60, np.nan], "dose": [-0.5, -0.5, 0.5, 0.5]})
    report = re.sub(" +", " ", describe(ArrayDataModule(np.ones((4, 9, 1)), y)))
    assert "age 10 20 60 30 21.6025 1 (25.0%)\n dose -0.5 0 0.5 0 0.5 0\n" in report
    assert "Labels" not in report


def test_the_report_has_every_warning_and_the_names_that_flags_take(load):
    rows = "".join(f"größe,{step % 7},{step % 3}\n" for step in range(30))
    data = load(rows.encode("cp1252"), header_row=0, horizons=2, targets="column_3")
    report = describe(data)
    assert "--data.encoding" in report.partition("\nWarnings\n")[2]
    assert "\n  column_2 " in report.partition("\nChannels\n")[2]
    assert data.schema.targets == ("channel_1",)
