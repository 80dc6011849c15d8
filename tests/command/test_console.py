"""What a new user reads: one table, warnings that stand out, and a next command that works."""

import logging
import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from plants_lightning import cli, load
from plants_lightning.command.console import configure_output, log_warning, logger
from plants_lightning.heads import Neighbours
from tests.ranks import plants_with_spawned_ranks
from tests.support import SMALL_FLAGS, metrics_of, plants, seasonal
from tests.terminal import on_a_terminal

from .tables import many_series, recording, saved

QUICK = [*SMALL_FLAGS, "--trainer.max_steps=4"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def follow(capsys, words, **blanks):
    """Run a command; gives what it printed, and the words of the command that it names next."""
    words = [blanks.get(word, word) for word in words]
    trains = words[0] == "fit" or (words[0] in ("embed", "similar") and "--ckpt_path" not in words)
    plants(*words, *QUICK * trains)
    printed = capsys.readouterr()
    last = printed.out.splitlines()[-1]
    named = last.removeprefix("Next: plants ") if last.startswith("Next: ") else ""
    return printed, shlex.split(named, comments=True)


def test_from_inspect_to_explanations_by_the_next_commands(capsys):
    table = many_series(30, 0)[0]
    table.loc[5, "a"] = -9999
    saved(table, "my moves.csv")
    saved(many_series(4, 1)[0].drop(columns="label"), "new.csv")
    _, words = follow(
        capsys, ["inspect", "my moves.csv", "--data.id_column=wearer", "--plot=s.png"]
    )
    assert words == ["fit", "my moves.csv", "--data.id_column", "wearer"]

    fit, words = follow(capsys, [*words, "--fine_tune=false"])
    assert fit.err.count("Channels: ") == 1
    (warning,) = [line for line in fit.err.splitlines() if "-9999 lies far" in line]
    assert warning.startswith("warning: ")
    *_, repeated, written = fit.out.split("\n\n")
    assert warning in repeated and written.startswith("Wrote the run to runs/version_0\n")

    test, words = follow(capsys, words)
    assert "Channels" not in test.err and warning in test.err
    (heading,) = [line for line in test.out.splitlines() if " model " in line]
    assert heading.split() == ["answers", "model", "95%", "interval", "untrained", "MiniRocket"]
    assert len(re.findall("^Pretraining .* on this test", test.out, re.MULTILINE)) == 1
    assert "svm" not in test.out and "test/accuracy" in metrics_of(Path("runs"))

    answered, words = follow(capsys, words, NEW_DATA="new.csv")
    assert "Wrote answers.csv" in answered.out and len(pd.read_csv("answers.csv")) == 4
    explained, words = follow(capsys, words)
    assert explained.out.splitlines()[-2:] == ["Wrote why.csv", "Wrote why.png"]
    assert explained.err.count("Channels: ") == 1 and "Labels: " not in explained.err


def test_from_a_forecast_with_no_fit_to_its_test_and_plot(capsys):
    saved(recording(seasonal(700)), "load.csv")
    _, words = follow(capsys, ["predict", "load.csv", "--data.horizons=6", "--answers=at_once.csv"])
    test, words = follow(capsys, words)
    assert test.out.count(" model ") - test.out.count("base model ") == 1
    assert "stretches of time" in test.out and "readout" not in test.out
    scores = metrics_of(Path("runs"))
    lower, mase, upper = (scores[f"test/answer_mase{end}"] for end in ("_lower", "", "_upper"))
    assert 0.8 * mase < lower < mase < upper < 1.2 * mase
    _, words = follow(capsys, words, NEW_DATA="load.csv")
    assert follow(capsys, words)[0].out.splitlines()[-1] == "Wrote answers.png"


def test_a_test_that_fails_does_not_hide_the_run(capsys):
    saved(recording(seasonal(50)), "load.csv")
    with pytest.raises(SystemExit, match="nothing to score"):
        plants("fit", "load.csv", "--then_test=true", *QUICK)
    assert "is in runs/version_0" in capsys.readouterr().out


def test_the_papers_configs_print_its_readouts(capsys):
    plants("fit", "--config=paper/classification", "--then_test=true", *QUICK)
    assert "accuracy (max pooling, svm)" in capsys.readouterr().out


def test_embeddings_and_similar_series_take_one_command_each(capsys):
    table, _ = many_series(12, 0)
    x = table[["a", "b"]].to_numpy(copy=True).reshape(12, -1, 2)
    x[8] = x[1] + 0.01
    table[["a", "b"]] = x.reshape(-1, 2)
    saved(table.drop(columns="label").rename(columns={"wearer": "id"}), "moves.csv")
    _, words = follow(capsys, ["embed", "moves.csv"])
    first = np.load("embeddings.npz")
    assert first["embeddings"].shape == (12, 18) and first["ids"][0] == "@012"
    run = words[1:3]
    follow(capsys, ["embed", "moves.csv", *run, "--output=z.npz"])
    np.testing.assert_allclose(np.load("z.npz")["embeddings"], first["embeddings"], atol=1e-5)

    listed, _ = follow(capsys, [*words, "--count=3", "--output=like.parquet"], ID="@011")
    like = pd.read_parquet("like.parquet")
    nearest, distances = Neighbours(load(run[1]).model).fit(x).nearest(count=3)
    assert like["id"].tolist() == first["ids"][nearest[1]].tolist() and nearest[1, 0] == 8
    np.testing.assert_allclose(like["distance"], distances[1], atol=1e-3)
    assert re.findall(r"^'(.*)' +\d", listed.out, re.MULTILINE) == like["id"].tolist()
    alone, _ = follow(capsys, ["similar", "moves.csv", "--to=@011", "--count=99"])
    assert re.findall(r"^'(.*)' +\d", alone.out, re.MULTILINE)[:3] == like["id"].tolist()

    _, words = follow(capsys, ["predict", *run, "--suggest=labels.csv"])
    assert words == ["fit", "moves.csv", "--data.labels_from", "labels.csv"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("similar moves.csv --data.id_column=wearer --to=7", "No series has the id '7'"),
        ("similar load.csv --to=0", "The data is one series"),
        ("similar load.csv --to=0 --count=0", "--count must be at least 1"),
        ("embed load.csv --output=z.txt", "z.txt"),
        ("embed load.csv --output=load.csv", "must be different files"),
        ("embed load.csv --window=9", "--window is for plants predict"),
    ],
)
def test_mistakes_are_refused_before_any_training(command, message, tmp_path):
    saved(many_series(4, 0)[0].drop(columns="label"), "moves.csv")
    saved(recording(seasonal(50)), "load.csv")
    with pytest.raises(SystemExit, match=message):
        plants(*command.split())
    assert not list(tmp_path.glob("runs/*"))


def test_warnings_are_said_once_and_in_colour_unless_that_is_declined(monkeypatch):
    monkeypatch.delenv("NO_COLOR", raising=False)
    terminal, console = on_a_terminal(monkeypatch), configure_output()
    for level in (logging.WARNING, logging.WARNING, logging.INFO, logging.INFO):
        logger.log(level, "Level %d.", level)
    monkeypatch.setenv("NO_COLOR", "1")
    logger.warning("Plain.")
    lines = ["\033[1;33mwarning:\033[0m Level 30.", "Level 20.", "Level 20.", "warning: Plain."]
    assert terminal.getvalue().splitlines() == lines
    assert console.warnings == ["Level 30.", "Plain."]


def test_pythons_warnings_look_like_ours_in_the_commands_own_process(monkeypatch, capsys):
    def inspect(_):
        warnings.warn("Of a library.", stacklevel=1)
        return "spectrum.png"

    monkeypatch.setattr(cli, "inspect", inspect)
    monkeypatch.setattr("sys.argv", ["plants", "inspect", "load.csv"])
    with warnings.catch_warnings():
        cli.main()
    out, err = capsys.readouterr()
    assert err == "warning: Of a library.\n" and err in out


def test_the_warnings_of_spawned_ranks_are_repeated_at_the_end(monkeypatch, capsys):
    monkeypatch.setattr(warnings, "showwarning", log_warning)
    np.save("noise.npy", np.random.default_rng(0).normal(size=(40, 30, 1)))
    plants_with_spawned_ranks("fit", "noise.npy", "--data.task=clustering", *QUICK)
    *_, repeated, _ = capsys.readouterr().out.split("\n\n")
    assert repeated.count("warning: The training series form no clear clusters") == 1
    assert "LeafSpec" not in repeated and "logging interval" not in repeated
