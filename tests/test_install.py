"""The built package, away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd

from .support import SMALL_FLAGS, metrics_of

ROOT = Path(__file__).resolve().parents[1]
SOURCES = ("plants_lightning", "datamodules", "callbacks", "configs")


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
    assert str(site) in run(
        sys.executable, "-c", "import plants_lightning as p; print(p.__path__)", **options
    )
    quick = [*SMALL_FLAGS, "--trainer.max_steps=2", "--then_test=true"]
    run(site / "bin" / "plants", "fit", "--config=paper/classification", *quick, **options)
    assert metrics_of(project / "runs")["test/accuracy"] > 0.5
    (project / "sales.csv").write_text("sales\n" + "3\n9\n" * 20)
    ahead = ["sales.csv", "--data.horizons=2", "--answers=out.csv"]
    run(site / "bin" / "plants", "predict", *ahead, **options)
    assert pd.read_csv(project / "out.csv")["sales"].round().tolist() == [3, 9]


def test_the_model_loads_no_heavy_library_that_lightning_does_not():
    code = "import sys, lightning; old = set(sys.modules); from plants_lightning import PLanTS; "
    code += "print(*set(sys.modules) - old)"
    loaded = set(run(sys.executable, "-c", code, cwd=ROOT).split())
    assert "plants_lightning.module" in loaded
    assert not loaded & {"aeon", "wfdb", "statsmodels", "sklearn", "pandas", "matplotlib"}
