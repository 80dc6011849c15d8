"""What few labels give: suggested against random ones, and remaining life from ten engines.

Finished runs are kept, so the command resumes, and several copies of it share the work.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from plants_lightning.applying.stretches import Stretches
from plants_lightning.applying.suggestions import suggest
from plants_lightning.callbacks import StepRegressionProbe
from plants_lightning.data import UNLABELLED, Split
from plants_lightning.datamodules import CMAPSSDataModule, HARDataModule, UEADataModule
from plants_lightning.recipe import Recipe
from plants_lightning.tasks import task_named
from plants_lightning.tasks.heads import answer_head
from plants_lightning.tasks.supervised.head import Answers

from .accuracy import run_once
from .jobs import Job
from .tables import Scores

_IN_A_CLASS, _RANDOM_DRAWS = 3, 2
_WINDOW, _BUDGETS = 128, (20, 40, 80, 160)
_CHOICES = {"Suggested": "", "By untrained encoders": "untrained_", "At random": "random_"}
_ENGINES = {"All engines": None, "Ten engines": 10}


def suggested_series(root: Path, name: str, seed: int) -> dict[str, float]:
    """The accuracy of the frozen head with three labels a class, however they fall."""
    data = UEADataModule(name=name, root=root)
    model, _ = Recipe(seed=seed, fine_tune=False).pretrain(data)
    train, count = data.require("train"), _IN_A_CLASS * len(data.schema.classes)

    def accuracy(rows: np.ndarray) -> float:
        known, truth = train.take(rows), np.asarray(data.require("test").labels)
        if len(classes := np.unique(known.labels)) < 2:  # type: ignore[arg-type]
            return float((truth == classes[0]).mean())
        return _accuracy(answer_head(model, data.schema).fit(known), data)

    scores, random = {}, np.random.default_rng(seed)
    for prefix, encoder in (("", model), ("untrained_", model.untrained())):
        chosen = suggest(encoder, None, replace(train, labels=None), data.schema, count)
        scores[f"{prefix}accuracy"] = accuracy(chosen.places[:, 0])
    draws = [accuracy(random.permutation(len(train))[:count]) for _ in range(_RANDOM_DRAWS)]
    return scores | {"random_accuracy": float(np.mean(draws))}


def suggested_stretches(root: Path, seed: int) -> dict[str, float]:
    """HAPT's accuracy after each round of labelling windows."""
    data = HARDataModule(root=root)
    model, _ = Recipe(seed=seed, fine_tune=False).pretrain(data)
    train, scores = data.require("train"), {}
    assert train.labels is not None
    windows = np.random.default_rng(seed).permutation(Stretches.of(train, _WINDOW).places)
    for prefix, encoder in (("", model), ("untrained_", model.untrained()), ("random_", None)):
        head, places = None, windows[:0]
        for budget in _BUDGETS:
            if encoder is None:
                places = windows[:budget]
            else:
                # A window that HAPT has no label for is still used up.
                asked = _revealed(train, places, [0 * steps for steps in train.labels])
                more = suggest(encoder, head, asked, data.schema, budget - len(places), _WINDOW)
                places = np.vstack([places, more.places])
            head = answer_head(model, data.schema).fit(_revealed(train, places, train.labels))
            scores[f"{prefix}{budget}"] = _accuracy(head, data)
    return scores


def remaining_life(root: Path, seed: int) -> dict[str, float]:
    """What `plants test` gives on FD001, with each number of labelled engines."""
    model, _ = Recipe(seed=seed).pretrain(CMAPSSDataModule(root))
    scores: dict[str, float] = {}
    for name, engines in _ENGINES.items():
        data = CMAPSSDataModule(root, labelled_engines=engines, draw=seed)
        found = StepRegressionProbe().test(model, model.untrained(), data).metrics
        scores |= {f"{name} {metric}": value for metric, value in found.items()}
    return scores


def _revealed(split: Split, places: np.ndarray, truth: Any) -> Split:
    labels = [np.full(length, UNLABELLED) for length in split.lengths()]
    for index, first, stop in places:
        labels[index][first:stop] = truth[index][first:stop]
    return replace(split, labels=labels)


def _accuracy(head: Any, data: Any) -> float:
    test, kind = data.require("test"), task_named(data.schema.task).labels
    assert kind is not None
    predicted, _, truth = Answers(test, head.names, *head.answer(test.series)).cases(kind)
    return float((predicted == truth).mean())


def collections(data: Path) -> dict[str, list[Path]]:
    ucr, uea = (sorted((data / folder).glob("*/")) for folder in ("ucr", "uea"))
    return {"UEA": uea, "UCR, reporting half": ucr[1::2], "UCR, tuning half": ucr[::2]}


def jobs(data: Path, seed: int) -> Iterator[Job]:
    if (data / "cmapss").is_dir():
        yield Job("FD001", "life", seed, partial(remaining_life, data / "cmapss", seed))
    if (data / "har").is_dir():
        yield Job("HAPT", "suggest", seed, partial(suggested_stretches, data / "har", seed))
    for path in (path for paths in collections(data).values() for path in paths):
        yield Job(
            path.name, "suggest", seed, partial(suggested_series, path.parent, path.name, seed)
        )


def tables(data: Path, out: Path) -> str:
    found, lines = Scores(out), ["| | " + " | ".join(_CHOICES) + " |"]
    rows = {
        name: ([p.name for p in paths], "accuracy") for name, paths in collections(data).items()
    }
    rows |= {f"HAPT, {budget} windows": (["HAPT"], str(budget)) for budget in _BUDGETS}
    for row, (names, metric) in rows.items():
        cells = (found.cell(names, ("suggest", prefix + metric)) for prefix in _CHOICES.values())
        lines.append(f"| {row} | {' | '.join(cells)} |")
    lines += ["", "| RMSE on FD001 | Ours | Untrained | Boosting | Coverage |"]
    metrics = ("answer_rmse", "untrained_answer_rmse", "baseline_answer_rmse", "answer_coverage")
    for row in _ENGINES:
        cells = (found.cell(["FD001"], ("life", f"{row} {metric}")) for metric in metrics)
        lines.append(f"| {row} | {' | '.join(cells)} |")
    return "\n".join(lines)


def main(args: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("data"), help="see docs/results.md")
    parser.add_argument("--out", type=Path, default=Path("results/few_labels"))
    parser.add_argument("--seeds", nargs="+", type=int, default=range(5))
    parser.add_argument("--only", nargs="+", help="dataset names to keep, such as FD001 or HAPT")
    options = parser.parse_args(args)
    for seed in options.seeds:
        for job in jobs(options.data, seed):
            if not options.only or job.dataset in options.only:
                run_once(job, options.out)
    print(tables(options.data, options.out))


if __name__ == "__main__":
    main()
