"""SLURM's requeue, with its environment and signal and a stand-in for scontrol."""

import signal

import pytest
import torch
from lightning.pytorch.trainer.connectors import signal_connector

from plants_lightning import PLanTS
from tests import miniature
from tests.support import fit_command

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGUSR1"), reason="needs SLURM's signal")


class Killed(BaseException):
    pass


@pytest.fixture
def job(tmp_path, monkeypatch):
    """Starts a fit of 30 steps in a job; gives the step that it began at and its weights."""
    environment = {"NTASKS": 1, "JOB_NAME": "fit", "PROCID": 0, "LOCALID": 0, "NODEID": 0}
    for name, value in environment.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    monkeypatch.setattr(signal_connector, "call", lambda *args, **kwargs: 0)
    root = miniature.write_uea(tmp_path / "uea")
    data = ["--data=UEADataModule", f"--data.name={miniature.UEA_NAME}", f"--data.root={root}"]
    handlers = {number: signal.getsignal(number) for number in (signal.SIGUSR1, signal.SIGTERM)}

    def start(*flags, number=1, restarts=0, killed_at=None, warned=True):
        monkeypatch.setenv("SLURM_JOB_ID", str(number))
        monkeypatch.setenv("SLURM_RESTART_COUNT", str(restarts))
        steps = []

        def at_epoch_start(model):
            steps.append(model.global_step)

        def at_epoch_end(model):
            if model.global_step == killed_at:
                if warned:
                    signal.raise_signal(signal.SIGUSR1)
                raise Killed

        monkeypatch.setattr(PLanTS, "on_train_epoch_start", at_epoch_start)
        monkeypatch.setattr(PLanTS, "on_train_epoch_end", at_epoch_end)
        try:
            last = fit_command(tmp_path / "runs", *data, "--auto_probe=false", *flags, steps=30)
        except Killed:
            return steps[0], None
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
        return steps[0], torch.load(last)["state_dict"]

    return start


def test_a_job_requeued_twice_ends_as_an_unbroken_one(job):
    assert job(killed_at=4)[0] == 0
    assert job(restarts=1, killed_at=8)[0] == 4
    step, weights = job(restarts=2)
    assert step == 8
    torch.testing.assert_close(weights, job(number=2)[1], atol=0, rtol=0)


def test_a_job_stopped_without_a_signal_goes_on_from_its_last_checkpoint(job, tmp_path):
    job(killed_at=8, warned=False)
    saved = torch.load(tmp_path / "runs/version_0/last.ckpt")["global_step"]
    assert job(restarts=1, killed_at=8)[0] == saved > 0


def test_another_job_or_another_fit_of_the_job_starts_afresh(job, caplog):
    job(killed_at=4)
    assert job(number=2, restarts=1, killed_at=8)[0] == 0
    assert job("--model.alpha=0.1", restarts=1, killed_at=8)[0] == 0
    assert "holds no checkpoint of this fit" in caplog.text


@pytest.mark.filterwarnings("ignore")
def test_a_requeued_job_keeps_what_its_finders_found(job, tmp_path):
    finders = ["--trainer.callbacks+=LearningRateFinder", "--trainer.callbacks.max_lr=0.01"]
    finders += ["--trainer.callbacks.num_training_steps=16", "--trainer.callbacks+=BatchSizeFinder"]
    finders += ["--trainer.callbacks.init_val=6", "--trainer.callbacks.max_trials=1"]
    job(*finders, killed_at=21)
    assert job(*finders, restarts=1)[0] == 21
    stopped = torch.load(tmp_path / "runs/version_0/hpc_ckpt_1.ckpt")
    ended = torch.load(tmp_path / "runs/version_1/last.ckpt")
    rates = [c["optimizer_states"][0]["param_groups"][0]["lr"] for c in (stopped, ended)]
    sizes = [c["plants"]["config"]["data"]["init_args"]["batch_size"] for c in (stopped, ended)]
    assert rates[0] == rates[1] != 0.001
    assert sizes[0] == sizes[1] != 16
    assert ended["state_dict"]["trained_steps"] == 30
