"""The folders of flagged series, whole and in halves, and the tables of their scores."""

import json
from collections.abc import Iterable
from pathlib import Path

from . import published
from .tables import Scores, markdown

# For each folder: its datamodule, where it lies, and its files.
_FOLDERS = {
    "TSB-AD-U": ("TSBAD", "tsb-ad/TSB-AD-U", "*.csv"),
    "TSB-AD-M": ("TSBAD", "tsb-ad/TSB-AD-M", "*.csv"),
    "SKAB": ("SKAB", "skab", "**/[ov]*/*.csv"),
}
# Our copies of these, rebuilt from NASA's files, are not the series behind the published scores.
_NOT_AS_PUBLISHED = ("TSB-AD-U/140_", "TSB-AD-U/144_")
_ALARM_SCORES = {
    "Ours": ("default", ""),
    "Untrained": ("default", "untrained_"),
    "Raw windows": ("default", "baseline_"),
    "Chance": ("default", "random_"),
    "Ours, causal": ("causal", ""),
}
_EMBEDDING_PREFIXES = (
    "",
    "untrained_",
    "masked_",
    "untrained_masked_",
    "distance_",
    "baseline_",
    "smoothed_z_",
    "random_",
)


def folder_flags(data: Path) -> dict[str, list[str]]:
    """The flags for each folder on disk, and for its halves. The 1st, 3rd... chose the defaults."""
    found = {}
    for name, (kind, folder, pattern) in _FOLDERS.items():
        paths = (data / folder).glob(pattern)
        series = sorted(f"{path.parent.name}/{path.stem}" for path in paths)
        parts = {"": series, " tuning half": series[::2], " reporting half": series[1::2]}
        for part, members in parts.items():
            if kept := [member for member in members if not member.startswith(_NOT_AS_PUBLISHED)]:
                found[name + part] = [
                    f"--data={kind}DataModule",
                    f"--data.root={data / folder}",
                    f"--data.series={json.dumps(kept)}",
                ]
    return found


def alarm_tables(scores: Scores, names: Iterable[str]) -> dict[str, str]:
    """A table of `AlarmProbe` for each metric."""
    names, tables = list(names), {}
    for metric in ("vus_pr", "average_precision", "plain_f1", "false_alarm_rate"):
        columns = {label: (run, prefix + metric) for label, (run, prefix) in _ALARM_SCORES.items()}
        tables[f"Alarms: {metric}"] = scores.table(scores.among(names, columns["Ours"]), columns)
    return tables


def embedding_score_tables(scores: Scores, variant: str) -> dict[str, str]:
    """A table of the scores of `AnomalyProbe` for each dataset."""
    tables = {}
    metrics = ("average_precision", "vus_pr", "plain_f1", "f1", "precision", "recall")
    for name in scores.datasets(variant, "masked_f1"):
        rows = [
            [
                prefix.replace("_", " ").strip() or "ours",
                *(scores.cell([name], (variant, prefix + metric)) for metric in metrics),
            ]
            for prefix in _EMBEDDING_PREFIXES
            if scores.by_seed([name], (variant, f"{prefix}f1"))
        ]
        figure = (
            f" (published F1 {published.ANOMALY_F1[name]})" if name in published.ANOMALY_F1 else ""
        )
        seeds = len(scores.by_seed([name], (variant, "f1")))
        tables[f"{name} anomalies{figure}"] = markdown([f"Score, {seeds} seeds", *metrics], rows)
    return tables
