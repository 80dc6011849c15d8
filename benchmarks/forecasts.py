"""Real panels to forecast, and statsforecast's automatic models on the same origins."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from plants_lightning.data.channel_statistics import channel_statistics
from plants_lightning.datamodules import FileDataModule
from plants_lightning.forecasts import PanelForecaster
from plants_lightning.tasks.forecasting.panel.history import History
from plants_lightning.tasks.forecasting.panel.scores import naive_scale, scored_origins

_EVENTS = [f"event_type_{kind}" for kind in ("Cultural", "National", "Religious", "Sporting")]
PANELS: dict[str, dict[str, Any]] = {
    "Electricity": {
        "path": "electricity-short-with-ex-vars.csv",
        "horizons": 24,
        "known_columns": ["Exogenous1", "Exogenous2", *(f"day_{day}" for day in range(7))],
    },
    "M5": {
        "path": "m5_sales_exog_small.csv",
        "horizons": 28,
        "known_columns": ["sell_price", *_EVENTS],
    },
    "Influenza": {"path": "national_illness.csv", "horizons": 24},
}
PEERS = ("AutoETS", "AutoTheta", "AutoCES", "AutoARIMA")


def arguments(root: Path, name: str, covariates: bool = True) -> dict[str, Any]:
    """Those of `FileDataModule` for one of the `PANELS`."""
    found = PANELS[name] | {"path": str(root / PANELS[name]["path"])}
    if not covariates:
        found["ignore_columns"] = found.pop("known_columns")
    return found


def flags(given: dict[str, Any]) -> list[str]:
    """The same arguments for the command line."""
    text = {
        k: json.dumps(value) if isinstance(value, list) else value for k, value in given.items()
    }
    return ["--data=FileDataModule", *(f"--data.{name}={value}" for name, value in text.items())]


def peer_scores(peer: str, given: dict[str, Any]) -> dict[str, float]:
    """Fit on all steps before the test split, then forecast from each origin in it, as we do."""
    data = FileDataModule(**given)
    test, horizon = data.require("test"), data.schema.horizons[-1]
    targets, known = data.schema.forecast_roles()
    ours = PanelForecaster(None, horizon, targets, known).fit(data.require("val"))
    panel = ours.fitted.panel
    deviation = channel_statistics(data.require("train").series)[1][targets]
    scaled, squared = [], []
    for history in ours.histories(test):
        for row, scale in enumerate(naive_scale(history, panel.naive_period)):
            series, target = divmod(row, len(targets))
            covariates = history.drivers[series, :, : len(known)]  # standardised, without gaps
            errors = _errors(peer, history, row, covariates, panel.season, horizon)
            scaled.append(np.abs(errors).mean() / scale)
            squared.append(np.square(errors / deviation[target]).ravel())
    return {"answer_mase": float(np.mean(scaled)), "answer_mse": float(np.hstack(squared).mean())}


def _errors(
    peer: str, history: History, target: int, covariates: np.ndarray, season: int, horizon: int
) -> np.ndarray:
    """(origins, horizon) for one target. Of the peers, AutoARIMA alone takes covariates."""
    from statsforecast import models

    values, seen = history.targets[target], history.seen
    columns = _independent_columns(covariates[:seen]) if peer == "AutoARIMA" else []
    options = {"approximation": True} if peer == "AutoARIMA" else {}
    model = getattr(models, peer)(season_length=season, **options)

    def given(start: int, stop: int) -> np.ndarray | None:
        return covariates[start:stop, columns] if columns else None

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.fit(values[:seen], given(0, seen))
        errors = []
        for end in scored_origins(history, horizon) + 1:
            future = given(end, end + horizon)
            forecast = model.forward(values[:end], horizon, X=given(0, end), X_future=future)
            errors.append(values[end : end + horizon] - forecast["mean"])
    return np.array(errors)


def _independent_columns(covariates: np.ndarray) -> list[int]:
    """AutoARIMA refuses a column that follows from the others and a constant."""
    centred, kept = covariates - covariates.mean(axis=0), list[int]()
    for column in range(centred.shape[1]):
        if np.linalg.matrix_rank(centred[:, [*kept, column]], tol=1e-6) > len(kept):
            kept.append(column)
    return kept
