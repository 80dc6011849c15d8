"""The tables and plots of the results page, from whichever runs have finished."""

from pathlib import Path

import numpy as np

from plants_lightning.storage.files import atomic_path

from . import anomalies, demo, forecasts, found_states, published
from .ablations import ETT_ABLATIONS, SWEPT, UEA_ABLATIONS
from .answer_report import answer_tables, draw_scaling
from .jobs import Plan
from .tables import Column, Scores, markdown, with_controls


def write_tables(plan: Plan) -> Path:
    out = plan.out
    scores = Scores(out)
    sections = (
        demo.tables(scores) | answer_tables(scores, plan) | _task_tables(scores, plan, "default")
    )
    sections["States without labels: adjusted mutual information"] = _found_states(scores, plan)
    sections |= anomalies.alarm_tables(scores, plan.datasets(everything=True)["anomaly"])
    sections |= anomalies.embedding_score_tables(scores, "AnomalyProbe")
    sections |= _forecast_tables(scores, plan) | _ablations(scores)
    sections |= {
        f"Paper path: {title}": text for title, text in _task_tables(scores, plan, "paper").items()
    }
    columns = with_controls("mse", "Linear", "authors")
    sections["Paper path: ETT MSE with the authors' settings"] = scores.table(
        scores.datasets("authors", "mse"), columns, published.ETT_MSE
    )
    with atomic_path(path := out / "tables.md") as partial:
        partial.write_text(
            "".join(f"## {title}\n\n{text}\n\n" for title, text in sections.items() if text)
        )
    _draw_sensitivity(scores, out / "sensitivity.png")
    demo.draw(scores, out / "demo.png")
    draw_scaling(scores, out / "scaling.png")
    return path


def _task_tables(scores: Scores, plan: Plan, variant: str) -> dict[str, str]:
    def columns(metric: str, baseline: str = "Raw values") -> dict[str, Column]:
        return with_controls(metric, baseline, variant)

    def finished(table: str, metric: str) -> list[str]:
        return scores.among(plan.datasets(everything=True)[table], (variant, metric))

    ecg, uea = finished("ptbxl", "auroc"), finished("uea", "accuracy")
    ett, har = finished("ett", "mse"), finished("har", "accuracy")
    tables = {
        "UEA accuracy, max pooling and SVM": scores.table(
            uea,
            columns("accuracy") | {"TS2Vec": ("ts2vec", "accuracy")},
            published.UEA_ACCURACY,
            mean=True,
        ),
        "UEA accuracy, rich pooling and ridge": scores.table(
            uea, columns("rich_accuracy"), mean=True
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
    return tables | anomalies.embedding_score_tables(scores, variant)


def _forecast_tables(scores: Scores, plan: Plan) -> dict[str, str]:
    sets, tables = plan.datasets(everything=True), {}
    for metric in ("answer_mase", "answer_mse", "answer_coverage"):
        columns = with_controls(metric, "Naive")
        ett = scores.among(sets["ett"], columns["Ours"])
        tables[f"ETT: {metric}"] = scores.table(ett, columns, mean=True)
        columns |= {name: (name, metric) for name in ("no covariates", *forecasts.PEERS)}
        panels = scores.among(sets["forecasts"], columns["Ours"])
        tables[f"Panels: {metric}"] = scores.table(panels, columns)
    return tables


def _found_states(scores: Scores, plan: Plan) -> str:
    columns = with_controls("mutual_information", "Raw values")
    columns["K-means"] = ("default", "k_means_mutual_information")
    rows = []
    for collection in found_states.COLLECTIONS:
        names = list(found_states.recordings(plan.data / "states", collection))
        for half, members in (("reporting", names[1::2]), ("tuning", names[::2])):
            if finished := scores.among(members, columns["Ours"]):
                cells = [scores.cell(finished, column) for column in columns.values()]
                rows.append([f"{collection}, {half} half", len(finished), *cells])
    return markdown(["", "Series", *columns], rows) if rows else ""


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
    """The error of the paper's readout against each loss weight, with the deviation over seeds."""
    from matplotlib.figure import Figure

    if not (names := scores.datasets(f"alpha={SWEPT[0]}", "mse")):
        return
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for axes, setting in zip(figure.subplots(1, 2, sharey=True), ("alpha", "lambda_"), strict=True):
        variants = {value: f"{setting}={value}" for value in SWEPT} | {0.5: "default"}
        columns = {value: (variant, "mse") for value, variant in variants.items()}
        for name in names:
            values, means, spreads = scores.curve(name, columns)
            line, *_ = axes.errorbar(values, means, spreads, fmt="o-", capsize=3, label=name)
            if untrained := scores.by_seed([name], ("default", "untrained_mse")):
                axes.axhline(
                    float(np.mean(untrained)),
                    color=line.get_color(),
                    linestyle="--",
                    label=f"{name}, untrained",
                )
        axes.set(xlabel=setting.rstrip("_"), xticks=sorted(variants))
    figure.axes[0].set_ylabel("MSE")
    figure.axes[0].legend()
    with atomic_path(path) as partial:
        figure.savefig(partial, dpi=110)
