"""A small made-up table for each task, as users have them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd


def cases(count: int, seed: int, steps: int = 24) -> pd.DataFrame:
    """Series of three kinds, with that kind as a class, as a set of labels and as a number."""
    generator = np.random.default_rng(seed)
    ids = np.repeat(np.arange(count), steps)
    kind, time = ids % 3, np.tile(np.arange(steps), count)
    wave = (1 + kind) * np.sin(time * 0.4 * (1 + kind) + generator.uniform(0, 6, count)[ids])
    return pd.DataFrame(
        {
            "id": 100 * seed + ids,
            "a": wave.round(2),
            "b": generator.normal(kind, 1).round(2),
            "label": np.array(["calm", "brisk", "wild"])[kind],
            "tags": np.array(["x", "x;y", "y"])[kind],
            "size": 2.5 * kind + ids / 100,
        }
    )


def log(steps: int, seed: int) -> pd.DataFrame:
    """An hourly recording that alternates between two states."""
    generator, time = np.random.default_rng(seed), np.arange(steps)
    busy = time // 60 % 2
    daily = np.sin(time * np.pi / 12)
    noise = generator.normal(0, 0.1, (2, steps))
    return pd.DataFrame(
        {
            "time": pd.date_range(f"2024-0{1 + seed}-01", periods=steps, freq="h"),
            "a": (np.where(busy, 3 + 2 * np.sin(time), daily) + noise[0]).round(2),
            "b": (daily + noise[1]).round(2),
            "mode": np.array(["idle", "busy"])[busy],
            "wear": (busy + daily / 2 + generator.normal(0, 0.1, steps)).round(2),
        }
    )


TASKS: dict[str, tuple[Callable[..., pd.DataFrame], list[str], dict[str, Any]]] = {
    "classification": (cases, ["label"], {"label_column": "label"}),
    "multilabel": (cases, ["tags"], {"label_column": "tags", "task": "multilabel"}),
    "regression": (cases, ["size"], {"target_column": "size"}),
    "clustering": (cases, [], {"task": "clustering"}),
    "forecasting": (log, [], {"horizons": 6}),
    "anomaly": (log, [], {"task": "anomaly"}),
    "states": (log, ["mode"], {"state_column": "mode"}),
    "step_regression": (log, ["wear"], {"target_column": "wear"}),
    "states without labels": (log, [], {"task": "states"}),
}


def job(task: str) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, Any]]:
    """Training data for one of `TASKS`, new data, and the settings of its fit."""
    make, labels, settings = TASKS[task]
    key, sizes = ("id", (24, 6)) if make is cases else ("time", (480, 120))
    train = make(sizes[0], seed=0)[[key, "a", "b", *labels]]
    return train, make(sizes[1], seed=1)[[key, "a", "b"]], settings
