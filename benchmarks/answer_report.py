"""The tables of the answers from labels, their ablations, and scores against compute."""

from pathlib import Path

from plants_lightning.storage.files import atomic_path

from .ablations import SCALED_STEPS, SCALED_WIDTHS
from .answer_parts import PARTS
from .jobs import Plan
from .tables import Scores, markdown, with_controls

_MAIN_METRIC = {"UCR": "accuracy", "ECG": "auroc", "Activities": "accuracy"}


def answer_tables(scores: Scores, plan: Plan) -> dict[str, str]:
    """By title. A table without any finished run is empty."""
    sets = plan.datasets(everything=True)
    tuning_half = plan.tuning_half()
    reporting_half = [name for name in sets["ucr"] if name not in tuning_half]

    def table(names: list[str], metric: str, variant: str = "default", mean: bool = True) -> str:
        columns = with_controls(f"answer_{metric}", "Baseline", variant)
        finished = scores.among(names, columns["Ours"])
        if scores.among(names, scratch := (variant, f"supervised_answer_{metric}")):
            columns["From scratch"] = scratch
        return scores.table(finished, columns, mean=mean)

    ecg, har = list(sets["ptbxl"]), list(sets["har"])
    return {
        "Answers: UEA accuracy": table(list(sets["uea"]), "accuracy"),
        "Answers: UCR accuracy, reporting half": table(reporting_half, "accuracy"),
        "Answers: UCR accuracy, tuning half": table(tuning_half, "accuracy"),
        "Answers: UEA calibration error": table(list(sets["uea"]), "calibration_error"),
        "Answers: UCR calibration error, reporting half": table(
            reporting_half, "calibration_error"
        ),
        "Answers: UCR calibration error, tuning half": table(tuning_half, "calibration_error"),
        "Clusters: UCR adjusted Rand index, reporting half": table(
            reporting_half, "cluster_agreement", "clusters"
        ),
        "Clusters: UCR adjusted Rand index, tuning half": table(
            tuning_half, "cluster_agreement", "clusters"
        ),
        "Answers: RMSE": table(list(sets["tser"]), "rmse", mean=False),
        "Answers: PTB-XL AUROC": table(ecg, "auroc", mean=False),
        "Answers: activity accuracy": table(har, "accuracy", mean=False),
        "A tenth of the labels: PTB-XL AUROC": table(ecg, "auroc", "few labels", mean=False),
        "A tenth of the labels: activity accuracy": table(
            har, "accuracy", "few labels", mean=False
        ),
        "The large preset: ECG AUROC": scores.table(
            scores.among(["ECG"], ("large", "auroc")),
            {"Answers": ("large", "answer_auroc"), "Paper's readout": ("large", "auroc")},
        ),
        **_ablation_tables(
            scores, {"UCR": tuning_half, "ECG": ["ECG"], "Activities": ["Activities"]}
        ),
    }


def _ablation_tables(scores: Scores, data: dict[str, list[str]]) -> dict[str, str]:
    tables = {}
    for kind, names in data.items():
        metric = _MAIN_METRIC[kind]
        if not (names := scores.among(names, ("parts", "no fine-tuning"))):
            continue
        about = f"{kind}, {metric} over {len(names)} datasets"
        parts = with_controls(f"answer_{metric}", "Baseline") | {p: ("parts", p) for p in PARTS}
        rows = [
            [label, scores.cell(names, column)]
            for label, column in parts.items()
            if scores.by_seed(names, column)
        ]
        tables[f"Parts of the answers: {about}"] = markdown(["", "Answers"], rows)
    return tables


def draw_scaling(scores: Scores, path: Path) -> None:
    """The AUROC on the ECG tuning folds against the steps of pretraining, for each width."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    readouts = {"answer_auroc": "Answers, without fine-tuning", "auroc": "The paper's readout"}
    for axes, metric in zip(figure.subplots(1, 2, sharey=True), readouts, strict=True):
        for width in SCALED_WIDTHS:
            steps, means, spreads = scores.curve(
                "ECG", {n: (f"{n} steps of width {width}", metric) for n in SCALED_STEPS}
            )
            if steps:
                label = f"{width} hidden channels"
                axes.errorbar(steps, means, spreads, fmt="o-", capsize=3, label=label)
        axes.set(xscale="log", title=readouts[metric], xlabel="Steps of pretraining")
        axes.set_xticks(SCALED_STEPS, map(str, SCALED_STEPS))
        axes.minorticks_off()
    if figure.axes[0].lines:
        figure.axes[0].set_ylabel("Macro AUROC")
        figure.axes[0].legend()
        with atomic_path(path) as partial:
            figure.savefig(partial, dpi=110)
