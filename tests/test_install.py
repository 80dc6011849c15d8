"""The built package, away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd

from .support import SMALL_FLAGS, metrics_of, run_python

ROOT = Path(__file__).resolve().parents[1]
SOURCES = ("plants_lightning", "datamodules", "callbacks", "configs")
# Runs a script once for each command, in one process, since the imports take most of the time.
COMMANDS = """
import runpy, sys, plants_lightning
print(plants_lightning.__path__)
script, *commands = sys.argv[1:]
for command in commands:
    sys.argv[1:] = command.split()
    try:
        runpy.run_path(script, run_name="__main__")
    except SystemExit as end:
        if end.code:
            raise
"""


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_an_install_from_git_runs_inside_a_project_with_the_same_folder_names(tmp_path):
    """pip builds a wheel from the URL and installs that, so this covers both."""
    source, site, project = (tmp_path / name for name in ("source", "site", "project"))
    for name in SOURCES:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("cli.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], [*identity, "commit", "-m", "Add the sources"]):
        run("git", *command, cwd=source)
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--target", site]
    run(sys.executable, "-m", "pip", "install", *offline, f"git+{source.as_uri()}")
    assert {path.name for path in site.iterdir() if path.suffix != ".dist-info"} == {
        "bin",
        "plants_lightning",
    }
    assert (site / "plants_lightning" / "py.typed").exists()
    for name in ("callbacks", "datamodules", "cli"):
        (project / name).mkdir(parents=True)
        (project / name / "__init__.py").write_text("raise RuntimeError('the project has its own')")
    options = {"cwd": project, "env": os.environ | {"PYTHONPATH": f"{project}{os.pathsep}{site}"}}
    (project / "sales.csv").write_text("sales\n" + "3\n9\n" * 20)
    quick = [*SMALL_FLAGS, "--trainer.max_steps=2", "--then_test=true"]
    fit = " ".join(["fit", "--config=paper/classification", *quick])
    predict = "predict sales.csv --data.horizons=2 --answers=out.csv"
    printed = run(sys.executable, "-c", COMMANDS, site / "bin" / "plants", fit, predict, **options)
    assert str(site) in printed.splitlines()[0]
    assert metrics_of(project / "runs")["test/accuracy"] > 0.5
    assert pd.read_csv(project / "out.csv")["sales"].round().tolist() == [3, 9]


def test_the_model_loads_no_heavy_library_and_only_the_estimators_load_aeon():
    """Apart from those that Lightning loads."""
    code = "import sys, lightning; old = set(sys.modules); import plants_lightning as p"
    for names in ("p.PLanTS", "p.heads, p.callbacks", "p.estimators.PLanTSClusterer"):
        code += f"; {names}; print(*set(sys.modules) - old)"
    model, heads, estimators = (set(line.split()) for line in run_python("-c", code).splitlines())
    assert "plants_lightning.module" in model
    assert not model & {"aeon", "wfdb", "statsmodels", "sklearn", "pandas", "matplotlib"}
    assert "aeon" in estimators - heads
