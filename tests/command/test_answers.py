"""What `test` says of the answers is true of the file that `predict` writes."""

import signal

import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch.trainer.connectors import signal_connector
from sklearn import metrics

from plants_lightning import FineTuner, PLanTS
from tests.command.printed import printed_scores
from tests.ranks import plants_on_two_ranks, plants_with_spawned_ranks
from tests.support import SMALL_FLAGS, fit_command, metrics_of, plants, waves


def write(path, task="classification", seed=0, names=("b", "c", "d")):
    """Noisy enough for the answers to have errors. Returns the labels of the rows of answers."""
    x, y = waves(60, 30, channels=1, seed=seed)
    x = x + np.random.default_rng(seed).normal(0, 2, x.shape)
    name, labels = {
        "classification": ("label", np.array(names)[y]),
        "multilabel": ("label", np.array(["a", "a;b", "b"])[y]),
        "regression": ("target", y - 1.25),
        "states": ("state", np.array(names)[y]),
    }[task]
    ids = np.arange(60) // 10 if task == "states" else np.arange(60)
    pd.DataFrame({"id": ids.repeat(30), "x": x.ravel(), name: labels.repeat(30)}).to_csv(
        path, index=False
    )
    return labels.repeat(30) if task == "states" else labels


def file_flags(path):
    return ["--data=FileDataModule", f"--data.path={path}"]


def answers_of(checkpoint, path):
    written = checkpoint.with_name("written.csv")
    plants("predict", "--ckpt_path", checkpoint, "--data.path", path, "--answers", written)
    return pd.read_csv(written)


def scores_of(task, answers, truth):
    if task == "regression":
        return {"rmse": metrics.root_mean_squared_error(truth, answers["prediction"])}
    if task == "multilabel":
        present = np.column_stack([truth != "b", truth != "a"])
        return {"auroc": metrics.roc_auc_score(present, answers[["a", "b"]])}
    probabilities = answers.filter(like="probability_")
    assert list(probabilities) == ["probability_b", "probability_c", "probability_d"]
    assert probabilities.sum(axis=1).to_numpy() == pytest.approx(1, abs=1e-4)
    return {
        "accuracy": metrics.accuracy_score(truth, answers["prediction"]),
        "balanced_accuracy": metrics.balanced_accuracy_score(truth, answers["prediction"]),
        "macro_f1": metrics.f1_score(
            truth, answers["prediction"], labels=np.unique(truth), average="macro"
        ),
    }


@pytest.fixture
def flags(tmp_path):
    write(tmp_path / "old.csv")
    return file_flags(tmp_path / "old.csv")


@pytest.mark.filterwarnings("ignore:y_pred contains classes")
@pytest.mark.parametrize("task", ["classification", "multilabel", "regression", "states"])
def test_the_answers_score_is_that_of_the_written_answers(task, tmp_path, capsys):
    write(tmp_path / "old.csv", task)
    # A class that only the new file has comes first, and so renumbers the others.
    truth = write(tmp_path / "new.csv", task, seed=1, names=("b", "c", "a"))
    last = fit_command(tmp_path / "run", *file_flags(tmp_path / "old.csv"))
    assert "as checked on" in capsys.readouterr().out
    plants(
        "test", "--ckpt_path", last, "--data.test_path", tmp_path / "new.csv", "--from_scratch=true"
    )
    found, printed = metrics_of(tmp_path / "run"), capsys.readouterr().out
    for name, score in scores_of(task, answers_of(last, tmp_path / "new.csv"), truth).items():
        assert found[f"test/answer_{name}"] == pytest.approx(score, abs=1e-5)
        everyone = ("", "untrained_", "baseline_", "supervised_")
        cells = [f"{found[f'test/{who}answer_{name}']:.3f}" for who in everyone]
        assert cells == printed_scores(printed)[f"answer_{name}"]
    assert len(pd.read_csv(last.parent / "test_0" / "answers.csv")) == len(truth)


def test_fine_tuning_changes_the_answers_and_not_the_embeddings(flags, tmp_path):
    both = fit_command(tmp_path / "both", *flags)
    frozen = fit_command(tmp_path / "frozen", *flags, "--fine_tune=false")
    states = [PLanTS.load_from_checkpoint(path).state_dict() for path in (both, frozen)]
    torch.testing.assert_close(*states, atol=0, rtol=0)
    assert "fine_tuning" not in torch.load(frozen)["plants"]
    one, other = (answers_of(path, tmp_path / "old.csv") for path in (both, frozen))
    assert (one["probability_b"] - other["probability_b"]).abs().max() > 1e-3


def test_the_head_is_left_out_on_request(flags, tmp_path, capsys):
    last = fit_command(tmp_path, *flags, "--probe=ClassificationProbe", "--probe.save_head=false")
    assert torch.load(last)["callbacks"]["ClassificationProbe"]["head"] is None
    assert "will lack the fine-tuning" in capsys.readouterr().out


def test_test_labels_choose_nothing(flags, tmp_path):
    answers = []
    for names in (("b", "c", "d"), ("d", "b", "c")):
        write(tmp_path / "new.csv", seed=1, names=names)
        last = fit_command(tmp_path / "run", *flags, "--data.test_path", tmp_path / "new.csv")
        answers.append(answers_of(last, tmp_path / "old.csv"))
    pd.testing.assert_frame_equal(*answers, check_exact=True)


def test_a_run_killed_in_fine_tuning_ends_as_an_unbroken_one(flags, tmp_path, monkeypatch):
    monkeypatch.setattr("plants_lightning.tuning.batches.EPOCH_BATCHES", 10)
    flags = [*flags, "--fine_tune_steps=20"]
    unbroken = fit_command(tmp_path / "unbroken", *flags)
    steps, step = [], FineTuner.training_step

    def counted(tuner, *args):
        steps.append(tuner.global_step)
        if len(steps) == 15:
            raise SystemExit("killed")
        return step(tuner, *args)

    monkeypatch.setattr(FineTuner, "training_step", counted)
    with pytest.raises(SystemExit, match="killed"):
        fit_command(tmp_path / "run", *flags)
    hardware = ["--trainer.accelerator=cpu", "--trainer.precision=32"]
    expected = answers_of(unbroken, tmp_path / "old.csv")
    for version in range(2):  # the second time, there is nothing left to do
        plants("fit", "--ckpt_path", tmp_path / f"run/version_{version}/last.ckpt", *hardware)
        assert steps[15:] == list(range(10, 20))
        resumed = tmp_path / f"run/version_{version + 1}/last.ckpt"
        pd.testing.assert_frame_equal(answers_of(resumed, tmp_path / "old.csv"), expected)
    plants("fit", "--ckpt_path", resumed, *hardware, "--trainer.max_steps=5")
    assert steps[25:] == list(range(20))
    assert len(pd.read_csv(unbroken.parent / "fine_tuning" / "metrics.csv")) == 2


@pytest.mark.parametrize("run", [plants_on_two_ranks, plants_with_spawned_ranks])
def test_two_ranks_tune_as_one_model_and_save_its_head(run, flags, tmp_path):
    truth = write(tmp_path / "new.csv", seed=1)
    then_test = run is plants_on_two_ranks
    settings = ["--trainer.max_steps=4", f"--trainer.default_root_dir={tmp_path / 'run'}"]
    settings += ["--probe=ClassificationProbe", "--probe.controls=false", "--probe.plots=false"]
    settings += [f"--data.test_path={tmp_path / 'new.csv'}", f"--then_test={then_test}"]
    run("fit", *flags, *SMALL_FLAGS, *settings)
    last = tmp_path / "run/version_0/last.ckpt"
    nested = torch.load(last)["plants"]["fine_tuning"]
    head = torch.load(last)["callbacks"]["ClassificationProbe"]["head"]
    assert nested["global_step"] == 4
    weights = {f"network.{name}": value for name, value in head["network"]["weights"].items()}
    torch.testing.assert_close(weights, dict(nested["state_dict"]), atol=0, rtol=0)
    if then_test:
        accuracy = (answers_of(last, tmp_path / "new.csv")["prediction"] == truth).mean()
        assert metrics_of(tmp_path / "run")["test/answer_accuracy"] == pytest.approx(accuracy)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["--fine_tune=false", "--fine_tune_steps=5"], "would have no effect"),
        (["--auto_probe=false", "--fine_tune_learning_rate=0.1"], "would have no effect"),
        (["--fine_tune_steps=0"], "at least 1"),
        (["--from_scratch=true"], "--then_test"),
        (["--from_scratch=true", "--then_test=true", "--data.task=clustering"], "needs classes"),
    ],
)
def test_flags_that_cannot_work_are_refused_before_a_run_begins(given, message, flags, tmp_path):
    with pytest.raises(SystemExit, match=message):
        fit_command(tmp_path / "run", *flags, *given)
    assert not (tmp_path / "run").exists()


def test_later_commands_keep_a_pretrained_runs_steps_and_can_drop_its_tuning(
    flags, tmp_path, monkeypatch
):
    monkeypatch.setattr("plants_lightning.tuning.module.tuning_steps", lambda cases, least: 9)
    first = fit_command(tmp_path / "first", *flags, "--fine_tune=false", steps=1)
    last = fit_command(tmp_path / "run", *flags, f"--pretrained={first}", steps=2)
    totals = []
    monkeypatch.setattr(
        FineTuner, "on_fit_start", lambda tuner: totals.append(tuner.trainer.max_steps)
    )
    plants("fit", "--ckpt_path", last)
    plants("test", "--ckpt_path", last, "--from_scratch=true")
    assert totals == [9, 2 + 9]
    plants("fit", "--ckpt_path", last, "--fine_tune=false")
    saved = torch.load(tmp_path / "run/version_2/last.ckpt")["callbacks"]["ClassificationProbe"]
    assert saved["head"]["network"] is None


def test_a_job_requeued_in_fine_tuning_goes_on_there(flags, tmp_path, monkeypatch):
    environment = {"NTASKS": 1, "JOB_NAME": "fit", "PROCID": 0, "LOCALID": 0, "NODEID": 0}
    for name, value in (environment | {"JOB_ID": 1}).items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    monkeypatch.setattr(signal_connector, "call", lambda *args, **kwargs: 0)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGUSR1, signal.SIGTERM)}
    steps = []

    def at_each_step(tuner, *args):
        steps.append(tuner.global_step)
        if len(steps) == 3:
            signal.raise_signal(signal.SIGUSR1)
            raise SystemExit("killed")

    monkeypatch.setattr(FineTuner, "on_train_batch_start", at_each_step)
    try:
        with pytest.raises(SystemExit, match="killed"):
            fit_command(tmp_path / "run", *flags)
        monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
        fit_command(tmp_path / "run", *flags)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    assert steps == [0, 1, 2, 2, 3]
