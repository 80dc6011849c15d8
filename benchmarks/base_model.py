"""Score the base model's forecasts and filled gaps beside peers, and time it.

Finished runs are kept, so the command resumes. Chronos-Bolt is downloaded from Hugging Face.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import plants_lightning as plants
from plants_lightning.callbacks import ImputationProbe
from plants_lightning.datamodules import ArrayDataModule

from .accuracy import run_once
from .base_forecasts import METHODS, PROBLEMS, Problem, scores
from .jobs import Job
from .steps import peak_megabytes
from .tables import Scores

_TIMED = ("No fit", "Chronos-Bolt tiny", "Chronos-Bolt small")
_LOAD = "1,000 series of 500 steps"


def forecast_scores(method: str, problem: Problem, data: Path) -> dict[str, float]:
    frame, started = problem.read(data), time.perf_counter()
    return scores(method, problem, frame) | {"seconds": time.perf_counter() - started}


def gap_scores(problem: Problem, data: Path) -> dict[str, float]:
    """What `plants test --data.task imputation` gives."""
    source = ArrayDataModule(problem.read(data), task="imputation")
    return ImputationProbe().test(plants.load("base").model, None, source).metrics


def timed(method: str) -> dict[str, float]:
    """From a DataFrame to forecasts of 28 days, once the model is loaded and has been run."""
    y = np.random.default_rng(0).poisson(20 + 5 * (np.arange(500) % 7), (1000, 500)).ravel()
    dates = np.tile(pd.date_range("2020", periods=500), 1000)
    frame = pd.DataFrame({"id": np.arange(1000).repeat(500), "date": dates, "y": y.astype(float)})
    forecast = METHODS[method](frame, Problem("", 28, 7))
    forecast(frame[:5000])
    started = time.perf_counter()
    forecast(frame)
    return {"seconds": time.perf_counter() - started, "megabytes": peak_megabytes()}


def in_new_process(method: str) -> dict[str, float]:
    """So that the peak memory is the method's own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(timed, method).result()


def tables(out: Path) -> str:
    found, parts = Scores(out), []
    for metric in ("mase", "coverage", "seconds"):
        columns = {method: (method, metric) for method in METHODS}
        classics = {name: p.best_classic for name, p in PROBLEMS.items() if p.best_classic}
        names = found.among(PROBLEMS, ("No fit", metric))
        parts += [
            f"## {metric}",
            found.table(names, columns, classics if metric == "mase" else None),
        ]
    for kind in ("step", "gap"):
        prefixes = {"Ours": "", "Linear": "linear_", "Seasonal": "baseline_"}
        columns = {name: ("gaps", f"{each}answer_{kind}_error") for name, each in prefixes.items()}
        columns["Coverage"] = ("gaps", f"answer_{kind}_coverage")
        parts += [f"## {kind} error", found.table(found.among(PROBLEMS, columns["Ours"]), columns)]
    for metric in ("seconds", "megabytes"):
        parts += [f"## {metric}", found.table([_LOAD], {name: (name, metric) for name in _TIMED})]
    return "\n\n".join(parts) + "\n"


def main(args: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("data"), help="see docs/results.md")
    parser.add_argument("--out", type=Path, default=Path("results/base"))
    parser.add_argument("--only", nargs="+", choices=PROBLEMS, default=PROBLEMS)
    parser.add_argument(
        "--methods", nargs="*", choices=[*METHODS, "gaps"], default=[*METHODS, "gaps"]
    )
    parser.add_argument("--speed", action="store_true", help="also time those that need no fit")
    options = parser.parse_args(args)
    for name in options.only:
        problem = PROBLEMS[name]
        for method in options.methods if (options.data / problem.file).is_file() else ():
            run = gap_scores if method == "gaps" else partial(forecast_scores, method)
            if method != "gaps" or problem.windows > 1:
                run_once(Job(name, method, 0, partial(run, problem, options.data)), options.out)
    for method in _TIMED if options.speed else ():
        run_once(Job(_LOAD, method, 0, partial(in_new_process, method)), options.out)
    print(tables(options.out))


if __name__ == "__main__":
    main()
