"""Sets of series, and methods that forecast the last horizons of each from its own past."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

import plants_lightning as plants
from plants_lightning.predictor import BasePredictor

Forecaster = Callable[[pd.DataFrame], np.ndarray]
"""From rows of id, date and y to (series * horizon, 3): a forecast and its 80% interval."""


@dataclass(frozen=True)
class Problem:
    """
    Attributes:
        file: Within the data folder.
        horizon: Steps ahead.
        season: Of the naive forecast, and of the scale of the errors.
        windows: How many horizons at the end are forecast, one after the other.
        best_classic: The lowest MASE of AutoETS, AutoTheta and AutoARIMA in the fev benchmark.
        steps: How many of the first steps are used.
    """

    file: str
    horizon: int
    season: int
    windows: int = 1
    best_classic: float | None = None
    steps: int | None = None

    def read(self, data: Path) -> pd.DataFrame:
        """Rows of id, date and y, series by series."""
        frame = pd.read_csv(data / self.file).rename(columns={"unique_id": "id", "ds": "date"})
        if "id" not in frame:
            frame = frame[: self.steps].melt("date", var_name="id", value_name="y")
        ids = pd.factorize(frame["id"])[0]
        frame = pd.DataFrame({"id": ids, "date": pd.to_datetime(frame["date"]), "y": frame["y"]})
        return frame.sort_values(["id", "date"], ignore_index=True)


_HOURS = 20 * 30 * 24  # ETT's protocol ends after 20 months
_CLASSIC_STEPS = 2688  # four weeks of ETTm; a fit on all of it would take hours
PROBLEMS = {
    "M1 yearly": Problem("competitions/m1_yearly.csv.gz", 6, 1, best_classic=3.486),
    "M1 quarterly": Problem("competitions/m1_quarterly.csv.gz", 8, 4, best_classic=1.661),
    "M1 monthly": Problem("competitions/m1_monthly.csv.gz", 18, 12, best_classic=1.089),
    "M4 weekly": Problem("competitions/m4_weekly.csv.gz", 13, 1, best_classic=2.360),
    "Tourism yearly": Problem("competitions/tourism_yearly.csv.gz", 4, 1, best_classic=2.992),
    "Tourism quarterly": Problem("competitions/tourism_quarterly.csv.gz", 8, 4, best_classic=1.597),
    "Tourism monthly": Problem("competitions/tourism_monthly.csv.gz", 24, 12, best_classic=1.483),
    "Electricity": Problem("forecasting/electricity-short-with-ex-vars.csv", 24, 24, 7),
    "M5": Problem("forecasting/m5_sales_exog_small.csv", 28, 7, 7),
    "Influenza": Problem("forecasting/national_illness.csv", 24, 52, 7),
    "ETTh1": Problem("ett/ETTh1.csv", 48, 24, 28, steps=_HOURS),
    "ETTh2": Problem("ett/ETTh2.csv", 48, 24, 28, steps=_HOURS),
    "ETTm1": Problem("ett/ETTm1.csv", 96, 96, 7, steps=4 * _HOURS),
    "ETTm2": Problem("ett/ETTm2.csv", 96, 96, 7, steps=4 * _HOURS),
}


def scores(method: str, problem: Problem, frame: pd.DataFrame) -> dict[str, float]:
    """MASE and coverage. A method is fitted once, on all that comes before the first window."""
    horizon, to_end = problem.horizon, frame.groupby("id").cumcount(ascending=False)
    training = frame[to_end >= problem.windows * horizon]
    scale = training.groupby("id")["y"].diff(problem.season).abs().groupby(training["id"]).mean()
    forecast, errors, covered = METHODS[method](training, problem), [], []
    for rest in range(problem.windows * horizon, 0, -horizon):
        values, lower, upper = forecast(frame[to_end >= rest]).T
        truth = frame[(to_end < rest) & (to_end >= rest - horizon)]
        errors.append((truth["y"] - values).abs().groupby(truth["id"]).mean() / scale)
        covered.append(
            truth["y"].between(lower, upper).mean() if ~np.isnan(lower).all() else np.nan
        )
    return {"mase": float(np.mean(errors)), "coverage": float(np.mean(covered))}


def _answers(predictor: Any, history: pd.DataFrame, **settings: Any) -> np.ndarray:
    return np.asarray(predictor.predict(history, **settings)[["y", "y_lower", "y_upper"]])


def _no_fit(training: pd.DataFrame, problem: Problem) -> Forecaster:
    return partial(_answers, plants.load("base"), horizons=problem.horizon)


def _untrained(training: pd.DataFrame, problem: Problem) -> Forecaster:
    model = plants.PLanTS(**plants.load("base").model.hparams)
    return partial(_answers, BasePredictor(model, None, {}, {}), horizons=problem.horizon)


def _fitted(training: pd.DataFrame, problem: Problem) -> Forecaster:
    return partial(_answers, plants.fit(training, horizons=problem.horizon, test_fraction=0))


def _naive(training: pd.DataFrame, problem: Problem) -> Forecaster:
    def forecast(history: pd.DataFrame) -> np.ndarray:
        rows = [np.resize(y[-problem.season :], problem.horizon) for y in _series(history)]
        return np.pad(np.hstack(rows)[:, None], ((0, 0), (0, 2)), constant_values=np.nan)

    return forecast


def _classic(name: str, training: pd.DataFrame, problem: Problem) -> Forecaster:
    from statsforecast import models

    starts = [max(len(y) - _CLASSIC_STEPS, 0) for y in _series(training)]

    def recent(frame: pd.DataFrame) -> list[np.ndarray]:
        return [y[start:] for y, start in zip(_series(frame), starts, strict=True)]

    with warnings.catch_warnings(action="ignore"):
        fits = [
            getattr(models, name)(season_length=problem.season).fit(y) for y in recent(training)
        ]

    def forecast(history: pd.DataFrame) -> np.ndarray:
        pairs = zip(fits, recent(history), strict=True)
        found = [fit.forward(y, problem.horizon, level=[80]) for fit, y in pairs]
        return np.vstack([np.c_[each["mean"], each["lo-80"], each["hi-80"]] for each in found])

    return forecast


def _chronos(size: str, training: pd.DataFrame, problem: Problem) -> Forecaster:
    from chronos import BaseChronosPipeline

    pipeline = BaseChronosPipeline.from_pretrained(f"amazon/chronos-bolt-{size}")

    def forecast(history: pd.DataFrame) -> np.ndarray:
        answers = pipeline.predict_df(
            history.rename(columns={"id": "item_id", "date": "timestamp", "y": "target"}),
            prediction_length=problem.horizon,
            quantile_levels=[0.1, 0.5, 0.9],
        )
        return np.asarray(answers[["0.5", "0.1", "0.9"]])

    return torch.no_grad()(forecast)


def _series(frame: pd.DataFrame) -> list[np.ndarray]:
    return [y.to_numpy(float) for _, y in frame.groupby("id")["y"]]


METHODS: dict[str, Callable[[pd.DataFrame, Problem], Forecaster]] = {
    "No fit": _no_fit,
    "Fitted": _fitted,
    "Untrained": _untrained,
    "Naive": _naive,
    "AutoETS": partial(_classic, "AutoETS"),
    "AutoTheta": partial(_classic, "AutoTheta"),
    "Chronos-Bolt tiny": partial(_chronos, "tiny"),
    "Chronos-Bolt small": partial(_chronos, "small"),
}
