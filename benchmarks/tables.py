"""Turning finished runs into Markdown tables: mean and deviation over seeds."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from plants_lightning.storage.files import atomic_path

from . import published
from .jobs import ETT_ABLATIONS, SWEPT, UEA_ABLATIONS

Column = tuple[str, str]
"""A variant and one of its metrics."""


class Scores:
    def __init__(self, out: Path) -> None:
        self._values: dict[tuple[str, str, str], dict[int, float]] = defaultdict(dict)
        for path in sorted((out / "scores").glob("[!.]*.json")):
            run = json.loads(path.read_text())
            for metric, value in run["metrics"].items():
                self._values[run["dataset"], run["variant"], metric][run["seed"]] = value

    def datasets(self, variant: str, metric: str) -> list[str]:
        return [name for name, *column in self._values if column == [variant, metric]]

    def by_seed(self, datasets: Sequence[str], column: Column) -> list[float]:
        """The mean over `datasets`, for each seed that all of them have."""
        runs = [self._values.get((name, *column), {}) for name in datasets]
        seeds = set.intersection(*map(set, runs)) if runs else set()
        return [float(np.mean([run[seed] for run in runs])) for seed in sorted(seeds)]

    def cell(self, datasets: Sequence[str], column: Column) -> str:
        values = self.by_seed(datasets, column)
        if len(values) < 2:
            return f"{values[0]:.3f}" if values else "-"
        return f"{np.mean(values):.3f} ± {np.std(values, ddof=1):.3f}"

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


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def with_controls(metric: str, baseline: str, variant: str = "default") -> dict[str, Column]:
    prefixes = {"Ours": "", "Untrained": "untrained_", baseline: "baseline_"}
    return {label: (variant, prefix + metric) for label, prefix in prefixes.items()}


def write_tables(out: Path) -> Path:
    scores = Scores(out)
    sections = _task_tables(scores, "default") | _few_labels(scores) | _ablations(scores)
    sections |= {
        f"Paper path: {title}": text for title, text in _task_tables(scores, "paper").items()
    }
    with atomic_path(path := out / "tables.md") as partial:
        partial.write_text(
            "".join(f"## {title}\n\n{text}\n\n" for title, text in sections.items() if text)
        )
    _draw_sensitivity(scores, out / "sensitivity.png")
    return path


def _task_tables(scores: Scores, variant: str) -> dict[str, str]:
    def columns(metric: str, baseline: str = "Raw values") -> dict[str, Column]:
        return with_controls(metric, baseline, variant)

    ecg = scores.datasets(variant, "auroc")
    uea = [name for name in scores.datasets(variant, "rich_accuracy") if name not in ecg]
    ett, har = scores.datasets(variant, "mse"), scores.datasets(variant, "cluster_agreement")
    tables = {
        "UEA accuracy, max pooling and SVM": scores.table(
            uea,
            columns("accuracy") | {"TS2Vec": ("ts2vec", "accuracy")},
            published.UEA_ACCURACY,
            mean=True,
        ),
        "UEA accuracy, rich pooling and ridge": scores.table(
            uea, columns("rich_accuracy") | {"MiniRocket": ("minirocket", "accuracy")}, mean=True
        ),
        "PTB-XL AUROC, max pooling and SVM": scores.table(
            ecg, columns("auroc") | {"TS2Vec": ("ts2vec", "auroc")}, published.PTBXL_AUROC
        ),
        "PTB-XL AUROC, rich pooling and ridge": scores.table(ecg, columns("rich_auroc")),
        "ETT MSE, the paper's protocol": scores.table(
            ett, columns("mse", "Linear"), published.ETT_MSE
        ),
        "ETT MSE, our forecaster": scores.table(
            ett, columns("forecaster_mse", "Linear"), mean=True
        ),
        "Activity accuracy for each timestep": scores.table(
            har, columns("accuracy", "Window statistics")
        ),
        "Activity clusters, adjusted Rand index": scores.table(
            har, columns("cluster_agreement", "Window statistics")
        ),
    }
    for name in scores.datasets(variant, "plain_f1"):
        prefixes = (
            "",
            "untrained_",
            "masked_",
            "untrained_masked_",
            "distance_",
            "baseline_",
            "smoothed_z_",
            "random_",
        )
        metrics = ("average_precision", "vus_pr", "plain_f1", "f1", "precision", "recall")
        rows = [
            [
                prefix.replace("_", " ").strip() or "ours",
                *(scores.cell([name], (variant, prefix + m)) for m in metrics),
            ]
            for prefix in prefixes
            if scores.by_seed([name], (variant, f"{prefix}f1"))
        ]
        figure = (
            f" (published F1 {published.ANOMALY_F1[name]})" if name in published.ANOMALY_F1 else ""
        )
        seeds = len(scores.by_seed([name], (variant, "f1")))
        tables[f"{name} anomalies{figure}"] = markdown([f"Score, {seeds} seeds", *metrics], rows)
    return tables


def _few_labels(scores: Scores) -> dict[str, str]:
    return {
        f"A tenth of the labels, {readout}": scores.table(
            scores.datasets("few labels", metric), with_controls(metric, "Raw values", "few labels")
        )
        for metric, readout in (
            ("score", "the task's main readout"),
            ("rich_score", "rich pooling and ridge"),
        )
    }


def _ablations(scores: Scores) -> dict[str, str]:
    tables = {}
    for title, variants, marker, metrics in (
        ("UEA", UEA_ABLATIONS, "no warped view", ("accuracy", "rich_accuracy")),
        ("ETT", ETT_ABLATIONS, "no forecast term", ("mse", "forecaster_mse")),
    ):
        if names := scores.datasets(marker, metrics[0]):
            rows = [
                [
                    variant,
                    *(scores.cell(names, (variant, m)) for m in metrics),
                    len(scores.by_seed(names, (variant, metrics[0]))),
                ]
                for variant in ("default", *variants)
            ]
            tables[f"{title} ablations, mean over {', '.join(names)}"] = markdown(
                ["", *metrics, "Seeds"], rows
            )
    return tables


def _draw_sensitivity(scores: Scores, path: Path) -> None:
    from matplotlib.figure import Figure

    if not (names := scores.datasets(f"alpha={SWEPT[0]}", "mse")):
        return
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for axes, setting in zip(figure.subplots(1, 2, sharey=True), ("alpha", "lambda_"), strict=True):
        variants = {value: f"{setting}={value}" for value in SWEPT} | {0.5: "default"}
        for name in names:
            runs = {
                value: scores.by_seed([name], (variants[value], "mse"))
                for value in sorted(variants)
            }
            seeds = (
                min(len(errors) for errors in runs.values() if errors) if any(runs.values()) else 0
            )
            means = {value: np.mean(errors[:seeds]) for value, errors in runs.items() if errors}
            axes.plot(
                list(means),
                [100 * (mse / min(means.values()) - 1) for mse in means.values()],
                "o-",
                label=name,
            )
        axes.set_xlabel(setting.rstrip("_"))
    figure.axes[0].set_ylabel("MSE above the best setting (%)")
    figure.axes[0].legend()
    with atomic_path(path) as partial:
        figure.savefig(partial, dpi=110)
