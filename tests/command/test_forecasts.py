"""Panels, covariates and short data, from the command line."""

import numpy as np
import pandas as pd
import pytest

from plants_lightning.datamodules import ArrayDataModule, FileDataModule
from plants_lightning.errors import InputError
from tests.support import fit_command, metrics_of, plants, seasonal


def shop(name, size, steps, seed):
    promotion = np.random.default_rng(seed).random(steps) < 0.2
    sales = size * (seasonal(steps, 1, seed)[:, 0] + 15 * promotion)
    times = pd.date_range("2024-01-01", periods=steps, freq="h")
    columns = {"sales": sales, "promotion": promotion.astype(int), "floor": size}
    return pd.DataFrame({"id": name, "time": times, **columns})


@pytest.mark.usefixtures("rendered")
def test_a_panel_with_covariates_and_a_new_series(tmp_path, caplog):
    truth = pd.concat([shop("big", 1000, 412, 0), shop("small", 1, 412, 1), shop("new", 5, 42, 2)])
    table = truth.reset_index(drop=True)
    future = table.groupby("id").tail(12).copy()
    table.loc[future.index, "sales"] = np.nan
    table.to_csv(path := tmp_path / "shops.csv", index=False)
    data = ["--data=FileDataModule", f"--data.path={path}", "--data.horizons=12"]
    roles = ["--data.targets=Sales", "--data.known_columns=[promotion]"]
    checkpoint = fit_command(tmp_path, *data, *roles, "--then_test=true")
    metrics = metrics_of(checkpoint.parent)
    assert metrics["test/answer_mase"] < 0.3 * metrics["test/baseline_answer_mase"]
    errors = pd.read_csv(checkpoint.parent / "test_0" / "errors_by_series.csv")
    assert errors[["id", "target"]].values.tolist() == [[n, "sales"] for n in future.id.unique()]

    out, plot = tmp_path / "forecast.csv", tmp_path / "forecast.png"
    plants("predict", f"--ckpt_path={checkpoint}", f"--answers={out}", f"--plot={plot}")
    answers = pd.read_csv(out, parse_dates=["time"])
    forecasts = ["sales", "sales_lower", "sales_upper", "sales_mean"]
    assert list(answers) == ["id", "steps_ahead", "time", *forecasts, "warning"]
    assert answers[["id", "time"]].values.tolist() == future[["id", "time"]].values.tolist()
    assert np.abs(answers.sales / future.sales.to_numpy() - 1).mean() < 0.04
    assert (answers.sales_lower < answers.sales).all()
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert set(answers.warning[answers.id == "new"]) == {"under 72 steps to go on"}
    assert answers.warning[answers.id != "new"].isna().all()
    assert "do not cover" not in caplog.text and "is constant within" not in caplog.text

    table.dropna().to_csv(path, index=False)
    plants(
        "predict",
        f"--ckpt_path={checkpoint}",
        f"--answers={out}",
        "--probe=ForecastProbe",
        "--probe.coverage=0.99",
    )
    assert "do not cover the next 12 steps of series 'big', 'small', 'new'" in caplog.text
    wide = pd.read_csv(out)
    assert (wide.sales_upper - wide.sales).mean() > (answers.sales_upper - answers.sales).mean()
    with pytest.raises(SystemExit):
        plants("predict", f"--ckpt_path={checkpoint}", "--data.targets=floor")


def test_five_years_of_months_get_a_forecast_and_a_note(tmp_path, capsys, caplog):
    months = pd.date_range("2019-01-01", periods=60, freq="MS")
    noise = np.random.default_rng(0).normal(size=60)
    table = pd.DataFrame({"month": months, "sales": 10 * months.month + noise})
    table.to_csv(path := tmp_path / "sales.csv", index=False)
    data = ["--data=FileDataModule", f"--data.path={path}", "--data.horizons=12"]
    checkpoint = fit_command(tmp_path, *data, "--then_test=true")
    assert "too short for a regression" in capsys.readouterr().out
    plants("predict", f"--ckpt_path={checkpoint}", f"--answers={tmp_path / 'next.csv'}")
    answers = pd.read_csv(tmp_path / "next.csv")
    assert answers.time[11].startswith("2024-12-01")
    np.testing.assert_allclose(answers.sales, 10 * np.arange(1, 13), atol=4)

    assert "have no target" not in caplog.text
    table.loc[48:, "sales"] = np.nan
    table.to_csv(path, index=False)
    plants("predict", f"--ckpt_path={checkpoint}", f"--answers={tmp_path / 'next.csv'}")
    assert "the last rows have no target" in caplog.text


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"targets": "sales"}, "add --data.horizons"),
        ({"horizons": 3, "targets": "price"}, "--data.targets names 'price'"),
        ({"horizons": 3, "targets": "sales", "known_columns": "sales"}, "in both"),
        ({"horizons": 3, "known_columns": ["sales", "promotion", "floor"]}, "none is left"),
    ],
)
def test_roles_that_cannot_be_are_refused(tmp_path, settings, message):
    shop("a", 1, 50, 0).to_csv(path := tmp_path / "shop.csv", index=False)
    with pytest.raises(InputError, match=message):
        FileDataModule(path, **settings).require("train")


def test_rows_without_a_target_are_kept_out_of_the_splits():
    values = seasonal(110)
    values[100:, 0] = np.nan
    data = ArrayDataModule(values, horizons=10, known_columns=[1])
    assert data.schema.forecast_roles() == ([0], [1])
    assert [len(data.require(name).series[0]) for name in ("test", "predict")] == [100, 110]
