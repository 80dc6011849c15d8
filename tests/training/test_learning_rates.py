"""The rate that each optimiser step is taken with."""

from itertools import repeat

import pandas as pd
import pytest
import torch
from lightning import Callback
from lightning.pytorch.callbacks import GradientAccumulationScheduler, LearningRateMonitor
from lightning.pytorch.loggers import CSVLogger
from torch.utils.data import DataLoader

from plants_lightning.errors import InputError
from plants_lightning.training.learning_rates import warmup_cosine
from tests.support import small_model, trainer, waves

X = waves(12, steps=20)[0]
PEAK = 0.01


class Rates(Callback):
    def __init__(self, stop_at=None):
        self.used, self.stop_at = [], stop_at

    def on_before_optimizer_step(self, run, model, optimizer):
        self.used.append(optimizer.param_groups[0]["lr"])
        run.should_stop = run.global_step + 1 == self.stop_at


def cosine(**settings):
    return small_model(**{"schedule": "cosine", "learning_rate": PEAK} | settings)


def rates(model, loader=None, start=None, save=None, stop_at=None, callbacks=(), **limits):
    """Unless given a loader, in epochs of three batches."""
    record = Rates(stop_at)
    run = trainer(callbacks=[record, *callbacks], **limits)
    run.fit(model, loader or DataLoader(X, batch_size=4), ckpt_path=start, weights_only=True)
    if save:
        run.save_checkpoint(save)
    return record.used


def planned(total, first=0, peak=PEAK):
    return pytest.approx([peak * warmup_cosine(step, total) for step in range(first, total)])


def test_the_factor_rises_in_a_line_and_falls_along_a_cosine():
    factors = [warmup_cosine(step, 80) for step in (0, 1, 2, 3, 22, 41, 79, 500)]
    quarter = 0.02 + 0.98 * (1 + 0.5**0.5) / 2
    assert factors == pytest.approx([0.25, 0.5, 0.75, 1, quarter, 0.51, 0.02, 0.02])
    assert [warmup_cosine(0, total) for total in (0, 1, 2)] == [1, 1, 1]


def test_the_default_is_a_constant_rate():
    assert rates(small_model(), max_steps=3) == [0.001] * 3


@pytest.mark.parametrize("settings", [{"schedule": "linear"}, {"averaging_power": -1}], ids=str)
def test_a_bad_argument_is_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        small_model(**settings)


@pytest.mark.parametrize(
    ("limits", "total"),
    [
        ({"max_steps": 22}, 22),
        ({"max_steps": 4, "accumulate_grad_batches": 2}, 4),
        ({"max_epochs": 2}, 6),
        ({"max_epochs": 2, "max_steps": 4}, 4),
        ({"max_epochs": 2, "max_steps": 40}, 6),
        ({"max_epochs": 2, "accumulate_grad_batches": 2}, 4),
        ({"max_epochs": 2, "limit_train_batches": 2}, 4),
        ({"max_epochs": 3, "callbacks": [GradientAccumulationScheduler({1: 3})]}, 5),
        ({"max_steps": 4, "max_time": {"hours": 1}}, 4),
    ],
)
def test_the_schedule_spans_the_steps_of_the_fit(limits, total):
    assert rates(cosine(), **limits) == planned(total)


def test_an_endless_loader_decays_over_max_steps():
    assert rates(cosine(), repeat(torch.from_numpy(X)), max_steps=4) == planned(4)


@pytest.mark.parametrize("endless", [False, True])
def test_a_fit_of_unknown_length_only_warms_up_and_says_so(endless, caplog):
    loader = repeat(torch.from_numpy(X)) if endless else None
    limits = {"max_epochs": 1} if endless else {"max_time": {"hours": 1}}
    assert rates(cosine(), loader, stop_at=3, **limits) == pytest.approx([1e-4, 2e-4, 3e-4])
    assert "does not decay" in caplog.text


def test_a_second_fit_has_a_schedule_of_its_own():
    rates(model := cosine(), max_steps=3)
    assert rates(model, max_steps=4) == planned(4)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    rates(cosine(), save=(path := tmp_path_factory.mktemp("run") / "a.ckpt"), max_steps=3)
    return path


def test_a_longer_limit_resumes_at_the_rates_of_a_run_of_that_length(finished):
    assert rates(cosine(), start=finished, max_steps=8) == planned(8, first=3)


def test_a_new_learning_rate_is_the_new_peak(finished):
    assert rates(cosine(learning_rate=0.5), start=finished, max_steps=6) == planned(6, 3, 0.5)


def test_the_schedule_can_be_turned_off_and_on_again_on_resuming(finished, tmp_path):
    constant, path = cosine(schedule="constant"), tmp_path / "b.ckpt"
    assert rates(constant, start=finished, save=path, max_steps=6) == [PEAK] * 3
    assert rates(cosine(), start=path, max_steps=9) == planned(9, first=6)


def test_epochs_of_another_size_still_end_at_the_floor(finished):
    loader = DataLoader(X, batch_size=6)
    assert rates(cosine(), loader, start=finished, max_epochs=3) == planned(7, first=3)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("while_running", [True, False])
def test_resuming_within_an_epoch_still_ends_at_the_floor(while_running, tmp_path):
    class Saves(Callback):
        def on_train_batch_end(self, run, *args):
            run.save_checkpoint(tmp_path / "a.ckpt")

    saving = {"callbacks": [Saves()]} if while_running else {"save": tmp_path / "a.ckpt"}
    rates(cosine(), max_epochs=4, stop_at=4, **saving)
    used = rates(cosine(), start=tmp_path / "a.ckpt", max_epochs=4)
    assert used == planned(4 + len(used), first=4)


def test_the_monitor_logs_the_rates_that_were_used(finished, tmp_path):
    logging = {"logger": CSVLogger(tmp_path), "log_every_n_steps": 1}
    used = rates(
        cosine(), start=finished, max_steps=6, callbacks=[LearningRateMonitor()], **logging
    )
    logged = pd.read_csv(tmp_path / "lightning_logs/version_0/metrics.csv")["lr-AdamW"].dropna()
    assert logged.tolist() == pytest.approx(used)


def test_a_loop_of_ones_own_gets_a_plain_optimiser_and_is_told(caplog):
    assert cosine().configure_optimizers().param_groups[0]["lr"] == PEAK
    assert "no schedule" in caplog.text
