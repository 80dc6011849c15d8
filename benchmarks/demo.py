"""The table and the picture of `make demo`, over seeds and label budgets."""

from pathlib import Path

from plants_lightning.storage.files import atomic_path

from .tables import Scores, markdown, with_controls

NAME = "demo"
BUDGETS = {1: "1 label", 2: "2 labels", 3: "default", 5: "5 labels", 10: "10 labels"}
"""The variant for each number of labels in a class. The default is that of configs/demo.yaml."""
FINE_TUNED = "fine-tuned"
"""The variant that fine-tunes on the demo's labels, which are too few for that by default."""
_PANELS = {
    "answer_accuracy": ("The answers", "MiniRocket or raw statistics"),
    "accuracy": ("The embeddings alone, with an SVM", "Raw values"),
}


def tables(scores: Scores) -> dict[str, str]:
    """By title; none without a finished run."""
    if not scores.among([NAME], ("default", "accuracy")):
        return {}
    found = {}
    for metric, (title, baseline) in _PANELS.items():
        rows = []
        for budget, variant in BUDGETS.items():
            columns = with_controls(metric, baseline, variant)
            seeds = len(scores.by_seed([NAME], columns["Ours"]))
            rows.append([budget, *(scores.cell([NAME], c) for c in columns.values()), seeds])
        found[f"Demo: {title}"] = markdown(["Labels in each class", *columns, "Seeds"], rows)
    stages = {"Frozen": "default", "Fine-tuned": FINE_TUNED}
    found["Demo: The answers with fine-tuning"] = scores.table(
        [NAME], {label: (variant, "answer_accuracy") for label, variant in stages.items()}
    )
    return found


def draw(scores: Scores, path: Path) -> None:
    """Accuracy against the labels, with a band of one deviation over the seeds."""
    from matplotlib.figure import Figure

    if not all(scores.among([NAME], (variant, "accuracy")) for variant in BUDGETS.values()):
        return
    figure = Figure(figsize=(8.5, 2.8), layout="constrained")
    panels = zip(figure.subplots(1, 2, sharey=True), _PANELS.items(), strict=True)
    for axes, (metric, (title, baseline)) in panels:
        controls = with_controls(metric, baseline).items()
        for (name, (_, score)), colour in zip(controls, ("C0", "C1", "grey"), strict=True):
            budgets, means, spreads = scores.curve(
                NAME, {budget: (variant, score) for budget, variant in BUDGETS.items()}
            )
            label = "Pretrained" if name == "Ours" else name
            axes.plot(budgets, means, "o-", color=colour, label=label)
            axes.fill_between(budgets, means - spreads, means + spreads, color=colour, alpha=0.2)
        axes.set(title=title, xlabel="Labelled series in each class", xticks=list(BUDGETS))
        axes.legend(frameon=False)
    figure.axes[0].set_ylabel("Test accuracy")
    with atomic_path(path) as partial:
        figure.savefig(partial, dpi=110)
