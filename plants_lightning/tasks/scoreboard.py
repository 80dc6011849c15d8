"""The one table that a test prints, and the sentence on whether pretraining helped."""

from collections.abc import Iterator, Mapping

import numpy as np

from .intervals import STRETCHES_NOUN, Resampled
from .report import Report, aligned, score_cell

_INTERVAL_COLUMNS = ("metric", "minus", "value", "lower", "upper")
_LOWER_IS_BETTER = ("mse", "mae", "mase", "error")


def usual_controls(baseline: str) -> dict[str, str]:
    """The `controls` of `add_scoreboard` for the untrained encoder and a baseline of this name."""
    return {"untrained_": "untrained", "baseline_": baseline}


def add_scoreboard(
    report: Report,
    rows: Mapping[str, str],
    controls: Mapping[str, str],
    resampled: Resampled | None,
    learning: str = "Pretraining",
    title: str = "answers",
) -> None:
    """Set the headline from the report's scores, and add their intervals to what is saved.

    Args:
        report: With the scores.
        rows: The names to show if they were measured, each with a remark that may be empty. The
            first of them decides whether `learning` helped.
        controls: The heading of each control, by the prefix of its scores' names.
        resampled: None if the test cases are too few.
        learning: What the untrained control lacks.
        title: The heading of the first column.
    """
    metrics = report.metrics
    if not (names := [name for name in rows if name in metrics]):
        return
    controls = {prefix: text for prefix, text in controls.items() if prefix + names[0] in metrics}
    if resampled:
        _add_intervals(report, names, controls, resampled)
    has_intervals = f"{names[0]}_lower" in metrics

    lines = [[title, "model", *["95% interval"] * has_intervals, *controls.values()]]
    for name in names:
        ours, *others = (score_cell(name, metrics.get(prefix + name)) for prefix in ("", *controls))
        bounds = [score_cell(name, metrics.get(name + side)) for side in ("_lower", "_upper")]
        interval = "-" if "-" in bounds else " to ".join(bounds)
        label = f"{name} ({rows[name]})" if rows[name] else name
        lines.append([label, ours, *[interval] * has_intervals, *others])
    sentences = _sentences(metrics, names[0], controls, resampled, learning)
    report.headline = [aligned(lines), "", *sentences]


def _add_intervals(
    report: Report, names: list[str], controls: Mapping[str, str], resampled: Resampled
) -> None:
    rows, metrics = [], report.metrics
    for name in names:
        if not (bounds := resampled.interval(name)):
            continue
        metric = name.removeprefix("answer_")
        metrics[f"{name}_lower"], metrics[f"{name}_upper"] = bounds
        rows.append((metric, "", metrics[name], *bounds))
        for prefix, heading in controls.items():
            if prefix + name in metrics and (bounds := resampled.interval(name, prefix + name)):
                rows.append((metric, heading, metrics[name] - metrics[prefix + name], *bounds))
    if rows:
        columns = map(np.array, zip(*rows, strict=True))
        report.tables["intervals"] = [dict(zip(_INTERVAL_COLUMNS, columns, strict=True))]


def _sentences(
    metrics: Mapping[str, float],
    name: str,
    controls: Mapping[str, str],
    resampled: Resampled | None,
    learning: str,
) -> Iterator[str]:
    """The verdict, the leads that it rests on, and how far the intervals can be trusted."""
    leads = {key: resampled.interval(name, key + name) if resampled else None for key in controls}
    if "untrained_" in controls:
        yield _verdict(learning, leads["untrained_"], name.endswith(_LOWER_IS_BETTER))
    for prefix, bounds in leads.items():
        if bounds:  # without them a lead says no more than the table
            lead, (lower, upper) = metrics[name] - metrics[prefix + name], bounds
            yield f"  {name} minus {controls[prefix]}: {lead:+.2g} ({lower:+.2g} to {upper:+.2g})"
    if resampled and (bounds := resampled.interval(name)):
        limit = ", so other recordings may differ more" * (resampled.noun == STRETCHES_NOUN)
        yield f"The intervals are from resamples of {resampled.count:,} {resampled.noun}{limit}."
        if bounds[0] == bounds[1]:
            yield "Every resample has this score, so these cases cannot show how it varies."


def _verdict(learning: str, lead: tuple[float, float] | None, lower_is_better: bool) -> str:
    if lead is None:
        return f"Without an interval, this test cannot tell whether {learning.lower()} helped."
    if lead[0] <= 0 <= lead[1]:
        return f"{learning} made no clear difference on this test."
    helped = (lead[1] < 0) == lower_is_better
    return f"{learning} {'helped' if helped else 'made the answers worse'} on this test."
