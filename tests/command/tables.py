"""Users' tables for the command-line tests."""

import numpy as np
import pandas as pd

from tests.support import waves

LABELS = np.array(["=cheap", "$5 to $x_{", "-dear"])


def own(path, *flags):
    return ["--data=FileDataModule", f"--data.path={path}", *flags]


def recording(values, start="2024-01-01"):
    times = pd.date_range(start, periods=len(values), freq="h")
    return pd.DataFrame({"time": times, "Load": values[:, 0], "Heat": values[:, 1]})


def many_series(n, seed, labels=None):
    x, y = waves(n, seed=seed)
    table = pd.DataFrame(x.reshape(-1, 2), columns=["a", "b"])
    table.insert(0, "wearer", np.repeat([f"@{n - i:03}" for i in range(n)], x.shape[1]))
    return table.assign(label=np.repeat((LABELS if labels is None else labels)[y], x.shape[1])), y


def saved(table, path):
    table.to_csv(path, index=False)
    return path
