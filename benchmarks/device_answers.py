"""Every task from a file to its answers on one device, compared with the CPU's answers."""

import tempfile
from collections.abc import Iterable
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import rand_score

from plants_lightning.cli import main as plants

from .small_jobs import TASKS, job
from .tables import Rows

PRECISIONS = ("bf16-mixed", "16-mixed")
NO_FIT = {"base model": "--data.horizons=6", "imputation": "--data.task=imputation"}
_STEPS = 20
_ANSWERS = ("prediction", "cluster", "state", "score", "a")
_MOST_FOR_ONE_MODEL, _MOST_FOR_TWO = 0.05, 0.25


def answers(device: str, tasks: Iterable[str] = (*TASKS, *NO_FIT)) -> Rows:
    """Answers, as their distance from the CPU's: of the same model, and of a float32 fit"""
    yield ["Task", "Precision", "Same model", "A fit on the CPU", "Result"]
    for task in tasks:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            expected = _predicted(
                folder, _prepared(task, folder, "cpu", "32-true"), "cpu", "32-true"
            )
            for precision in PRECISIONS:
                try:
                    model = _prepared(task, folder, device, precision)
                    found = _predicted(folder, model, device, precision)
                    same = distance(found, _predicted(folder, model, "cpu", "32-true"))
                except (Exception, SystemExit) as error:  # the other tasks are still worth trying
                    yield [task, precision, "", "", f"FAILED: {error!r:.200}"]
                    continue
                other = distance(found, expected)
                passed = same <= _MOST_FOR_ONE_MODEL and other <= _MOST_FOR_TWO
                yield [
                    task,
                    precision,
                    f"{same:.3f}",
                    f"{other:.3f}",
                    "passed" if passed else "FAILED",
                ]


def distance(found: pd.DataFrame, expected: pd.DataFrame) -> float:
    """For numbers, the mean difference in deviations; else the share of rows or pairs unlike."""
    name = next(name for name in _ANSWERS if name in expected)
    ours, theirs = found[name], expected[name]
    if name in ("cluster", "state"):  # their numbers mean nothing
        return 1 - float(rand_score(ours, theirs))
    if theirs.dtype.kind == "f":
        return float(np.abs(ours - theirs).mean(skipna=False) / theirs.std())
    return float((ours.fillna("") != theirs.fillna("")).mean())


def _prepared(task: str, folder: Path, device: str, precision: str) -> str:
    """Write the task's files, fit it unless it needs no fit, and give the flag for its model."""
    train, new, settings = job("forecasting" if task in NO_FIT else task)
    if task in NO_FIT:
        new.loc[new.index % 5 == 2, ["a", "b"]] = np.nan
    train.to_csv(folder / "train.csv", index=False)
    new.to_csv(folder / "new.csv", index=False)
    if task in NO_FIT:
        return NO_FIT[task]
    flags = [f"--data.{name}={value}" for name, value in settings.items()]
    flags += [f"--trainer.max_steps={_STEPS}", f"--trainer.default_root_dir={folder}"]
    _run("fit", folder / "train.csv", flags, device, precision)
    return f"--ckpt_path={max(folder.glob('version_*/last.ckpt'))}"


def _predicted(folder: Path, model: str, device: str, precision: str) -> pd.DataFrame:
    _run("predict", folder / "new.csv", [model, f"--answers={folder / 'a.csv'}"], device, precision)
    table = pd.read_csv(folder / "a.csv")
    (folder / "a.csv").unlink()
    return table


def _run(command: str, path: Path, flags: list[str], device: str, precision: str) -> None:
    hardware = [f"--trainer.accelerator={device}", f"--trainer.precision={precision}"]
    with redirect_stdout(StringIO()):
        plants([command, str(path), *flags, *hardware, "--trainer.enable_progress_bar=false"])
