"""Turning finished runs into Markdown tables: mean and deviation over seeds."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

Column = tuple[str, str]
"""A variant and one of its metrics."""
Rows = Iterator[list[str]]
"""A table's header, and then its rows."""


class Scores:
    def __init__(self, out: Path) -> None:
        self._values: dict[tuple[str, str, str], dict[int, float]] = defaultdict(dict)
        for path in sorted((out / "scores").glob("[!.]*.json")):
            run = json.loads(path.read_text())
            for metric, value in run["metrics"].items():
                self._values[run["dataset"], run["variant"], metric][run["seed"]] = value

    def datasets(self, variant: str, metric: str) -> list[str]:
        return [name for name, *column in self._values if column == [variant, metric]]

    def among(self, names: Iterable[str], column: Column) -> list[str]:
        """Those of `names` that have a score in `column`."""
        return [name for name in names if self.by_seed([name], column)]

    def by_seed(self, datasets: Sequence[str], column: Column) -> list[float]:
        """The mean over `datasets`, for each seed that all of them have."""
        runs = [self._values.get((name, *column), {}) for name in datasets]
        seeds = set.intersection(*map(set, runs)) if runs else set()
        return [float(np.mean([run[seed] for run in runs])) for seed in sorted(seeds)]

    def curve(
        self, dataset: str, columns: Mapping[float, Column]
    ) -> tuple[list[float], np.ndarray, np.ndarray]:
        """The settings whose column has a run, and their means and deviations over the seeds."""
        runs = {setting: self.by_seed([dataset], column) for setting, column in columns.items()}
        settings = [setting for setting in sorted(runs) if runs[setting]]
        means = np.array([np.mean(runs[setting]) for setting in settings])
        spreads = np.array([deviation(runs[setting]) for setting in settings])
        return settings, means, spreads

    def cell(self, datasets: Sequence[str], column: Column) -> str:
        values = self.by_seed(datasets, column)
        if not values:
            return "-"
        digits = 4 if column[1].endswith("rmse") else 3
        spread = f" ± {deviation(values):.{digits}f}" if len(values) > 1 else ""
        return f"{np.mean(values):.{digits}f}{spread}"

    def table(
        self,
        names: Sequence[str],
        columns: Mapping[str, Column],
        paper: Mapping[str, float] | None = None,
        mean: bool = False,
    ) -> str:
        if not names:
            return ""
        groups = {name: [name] for name in names} | ({"Mean": list(names)} if mean else {})
        rows = []
        for label, group in groups.items():
            known = [paper[name] for name in group if name in paper] if paper else []
            figure = [f"{np.mean(known):.3f}" if len(known) == len(group) else "-"] * bool(paper)
            rows.append(
                [label, *figure, *(self.cell(group, column) for column in columns.values())]
            )
        seeds = [
            str(min(len(self.by_seed([n], column)) for n in names)) for column in columns.values()
        ]
        rows.append(["Seeds", *[""] * bool(paper), *seeds])
        return markdown(["", *["Published"] * bool(paper), *columns], rows)


def deviation(values: Sequence[float]) -> float:
    """The sample deviation over seeds, or zero for one seed."""
    return float(np.std(values, ddof=1)) if len(values) > 1 else 0.0


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def with_controls(metric: str, baseline: str, variant: str = "default") -> dict[str, Column]:
    prefixes = {"Ours": "", "Untrained": "untrained_", baseline: "baseline_"}
    return {label: (variant, prefix + metric) for label, prefix in prefixes.items()}
