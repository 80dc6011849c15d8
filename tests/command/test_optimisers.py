"""--optimizer and --lr_scheduler."""

import pytest
import torch
import yaml
from torch.utils.data import DataLoader

from plants_lightning import PLanTS
from plants_lightning.errors import InputError
from plants_lightning.storage.harmless_classes import harmless_class
from tests.support import SMALL_FLAGS, fit_command, metrics_of, plants, trainer, waves

from .tables import many_series, own, saved

SGD = ["--optimizer=SGD", "--optimizer.lr=0.01", "--optimizer.momentum=0.9"]
ADAM = ["--optimizer=Adam", "--optimizer.betas=[0.8,0.9]", "--optimizer.fused=false"]
HALVING = ["--lr_scheduler=StepLR", "--lr_scheduler.step_size=1", "--lr_scheduler.gamma=0.5"]
# No value is better than the first by this much, so each later one halves the rate.
PLATEAU = ["--lr_scheduler=ReduceLROnPlateau", "--lr_scheduler.patience=0"]
PLATEAU += ["--lr_scheduler.factor=0.5", "--lr_scheduler.threshold_mode=abs"]
PLATEAU += ["--lr_scheduler.threshold=1000000"]
ON_CPU = ["--trainer.accelerator=cpu", "--trainer.precision=32"]


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Two batches in an epoch."""
    path = saved(many_series(30, 0)[0], tmp_path_factory.mktemp("data") / "a.csv")
    return own(path, "--data.id_column=wearer", "--data.val_fraction=0.2", "--auto_probe=false")


@pytest.fixture(scope="module")
def with_sgd(data, tmp_path_factory):
    return fit_command(tmp_path_factory.mktemp("run"), *data, *SGD)


@pytest.fixture
def rates(monkeypatch):
    used = []

    def note(model, optimizer):
        used.append(optimizer.param_groups[0]["lr"])

    monkeypatch.setattr(PLanTS, "on_before_optimizer_step", note)
    return used


def resume(last, root, *flags, steps=8):
    limit = f"--trainer.max_steps={steps}"
    plants("fit", "--ckpt_path", last, limit, *ON_CPU, "--trainer.default_root_dir", root, *flags)
    return torch.load(max(root.glob("version_*/last.ckpt")))


def test_the_optimiser_gets_its_arguments_and_only_what_trains(with_sgd):
    (group,) = torch.load(with_sgd)["optimizer_states"][0]["param_groups"]
    model = PLanTS.load_from_checkpoint(with_sgd)
    assert (group["lr"], group["momentum"], group["weight_decay"]) == (0.01, 0.9, 0)
    assert len(group["params"]) == sum(p.requires_grad for p in model.parameters())
    assert (model.hparams.learning_rate, model.hparams.weight_decay) == (0.01, 0)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([*SGD, *HALVING], [10, 10, 5, 5, 2.5, 2.5]),
        ([*HALVING, "--model.learning_rate=0.004"], [4, 4, 2, 2, 1, 1]),
        (["--lr_scheduler=CosineAnnealingLR", "--lr_scheduler.T_max=2"], [1, 1, 0.5, 0.5, 0, 0]),
        ([*SGD, "--model.schedule=cosine"], [10, 9.064, 6.614, 3.586, 1.136, 0.2]),
        ([*PLATEAU, "--lr_scheduler.monitor=train/loss"], [1, 1, 1, 1, 0.5, 0.5]),
        ([*PLATEAU, "--lr_scheduler.monitor=val/loss"], [1, 1, 1, 1, 0.5, 0.5]),
        (
            [*PLATEAU, "--lr_scheduler.monitor=val/loss", "--trainer.val_check_interval=1"],
            [1, 1, 0.5, 0.25, 0.125, 0.0625],
        ),
        (
            [*PLATEAU, "--lr_scheduler.monitor=val/loss", "--trainer.val_check_interval=3"],
            [1, 1, 1, 1, 1, 1],
        ),
    ],
)
def test_the_rate_of_each_step_in_thousandths(flags, expected, data, rates, tmp_path):
    fit_command(tmp_path, *data, *flags, steps=6)
    assert [1000 * rate for rate in rates] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    "flags",
    [
        [*SGD, *HALVING],
        ["--lr_scheduler=CyclicLR", "--lr_scheduler.base_lr=0.001", "--lr_scheduler.max_lr=0.1"],
        [*ADAM, "--lr_scheduler=MultiStepLR", "--lr_scheduler.milestones=[1,3]"],
        ["--lr_scheduler=OneCycleLR", "--lr_scheduler.max_lr=0.01", "--lr_scheduler.total_steps=5"],
        [*PLATEAU, "--lr_scheduler.monitor=train/loss"],
        [*PLATEAU, "--lr_scheduler.monitor=val/loss"],
    ],
    ids=lambda flags: flags[0] + flags[-1],
)
def test_a_resumed_run_ends_as_an_unbroken_one(flags, data, tmp_path):
    resumed = resume(fit_command(tmp_path / "a", *data, *flags), tmp_path / "b")
    unbroken = torch.load(fit_command(tmp_path / "c", *data, *flags, steps=8))
    torch.testing.assert_close(resumed["state_dict"], unbroken["state_dict"], atol=0, rtol=0)
    assert resumed["lr_schedulers"] == unbroken["lr_schedulers"]


def test_later_commands_and_the_saved_config_work(with_sgd, tmp_path, caplog):
    config, root = with_sgd.with_name("config.yaml"), f"--trainer.default_root_dir={tmp_path}"
    plants("test", "--ckpt_path", with_sgd, "--config", config, "--auto_probe=true", root)
    assert "test/accuracy" in metrics_of(tmp_path)
    plants("predict", "--ckpt_path", with_sgd, "--output", tmp_path / "z.npz")
    plants("fit", "--config", config, root)
    again, first = (torch.load(path) for path in (tmp_path / "version_0/last.ckpt", with_sgd))
    torch.testing.assert_close(again["state_dict"], first["state_dict"], atol=0, rtol=0)
    assert "is not used" not in caplog.text
    with pytest.raises(SystemExit, match="--optimizer is for plants fit"):
        plants("predict", "--ckpt_path", with_sgd, "--optimizer=Adam")


def test_a_new_rate_takes_effect_on_resuming(with_sgd, rates, tmp_path):
    resume(with_sgd, tmp_path, "--optimizer.lr=0.002", steps=6)
    assert rates == [0.002, 0.002]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--optimizer=Adam"], "with --optimizer torch.optim.SGD, which cannot change"),
        (["--optimizer.momentum=0.5"], "with --optimizer.momentum 0.9, which cannot change"),
        (HALVING, "without --lr_scheduler, which cannot change"),
        (["--model.learning_rate=0.5"], "takes --optimizer.lr instead"),
    ],
)
def test_other_changes_are_refused_on_resuming(flags, message, with_sgd, tmp_path):
    with pytest.raises(SystemExit, match=message):
        resume(with_sgd, tmp_path, *flags)


def test_python_does_not_resume_with_another_optimiser(with_sgd):
    model = PLanTS.load_from_checkpoint(with_sgd)
    with pytest.raises(InputError, match=r"--optimizer torch\.optim\.SGD"):
        trainer(max_steps=6).fit(model, DataLoader(waves()[0]), ckpt_path=with_sgd)


@pytest.mark.filterwarnings("ignore")
def test_a_found_rate_is_used_and_kept_on_resuming(data, rates, tmp_path):
    finder = ["--trainer.callbacks+=LearningRateFinder", "--trainer.callbacks.max_lr=0.005"]
    last = fit_command(tmp_path, *data, *SGD, *finder, "--trainer.callbacks.num_training_steps=16")
    resume(last, tmp_path, steps=6)
    assert set(rates[-6:]) == {torch.load(last)["hyper_parameters"]["learning_rate"]} != {0.01}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([*SGD, "--model.learning_rate=0.5"], "--model.learning_rate would have no effect"),
        ([*SGD, "--model", "{weight_decay: 0.5}"], "--model.weight_decay would have no effect"),
        ([*HALVING, "--model.schedule=cosine"], "--model.schedule would have no effect"),
        ([*HALVING, "--trainer.callbacks+=LearningRateFinder"], "LearningRateFinder cannot"),
        (["--optimizer=SGD", "--optimizer.momentum=-1"], "--optimizer .*Invalid momentum"),
        (["--lr_scheduler=torch.optim.lr_scheduler.ReduceLROnPlateau"], "no metric to watch"),
        ([*PLATEAU, "--lr_scheduler.monitor=val/absent"], "does not log. It logs .*val/loss"),
        (
            [*PLATEAU, "--lr_scheduler.monitor=val/loss", "--trainer.limit_val_batches=0"],
            "validation is off",
        ),
    ],
)
def test_flags_that_cannot_take_effect_are_refused(flags, message, data, tmp_path):
    with pytest.raises(SystemExit, match=message):
        fit_command(tmp_path, *data, *flags)


def test_a_configs_schedule_gives_way_with_a_warning(data, rates, tmp_path, caplog):
    last = fit_command(tmp_path, *data, "--config={model: {schedule: cosine}}", *HALVING)
    assert rates == [0.001, 0.001, 0.0005, 0.0005]
    assert "model.schedule=cosine is not used" in caplog.text
    config = yaml.safe_load(last.with_name("config.yaml").read_text())
    assert config["model"]["schedule"] == "constant"


def test_a_time_limit_alone_works_with_the_schedule(data, tmp_path, caplog):
    flags = ["--model.schedule=cosine", "--trainer.max_time=00:00:00:01", *SMALL_FLAGS, *ON_CPU]
    plants("fit", *data, *flags, "--trainer.default_root_dir", tmp_path)
    assert torch.load(tmp_path / "version_0/last.ckpt")["global_step"] > 0
    assert "does not decay" in caplog.text


def test_ones_own_optimiser_must_be_passed_again_to_resume_but_not_to_predict(data, tmp_path):
    mine = "--optimizer=tests.command.own_classes.Descent"
    last = fit_command(tmp_path, *data, mine, "--optimizer.momentum=0.5")
    plants("predict", "--ckpt_path", last)
    with pytest.raises(SystemExit, match=r"would build .*Descent"):
        resume(last, tmp_path)
    (group,) = resume(last, tmp_path, mine)["optimizer_states"][0]["param_groups"]
    assert group["momentum"] == 0.5


def test_only_optimisers_and_schedulers_of_torch_are_harmless():
    assert harmless_class("torch.optim.sgd.SGD") == "torch.optim.SGD"
    for other in ("torch.optim.swa_utils.AveragedModel", "torch.optim.lr_scheduler.LambdaLR"):
        assert harmless_class(other) is None
