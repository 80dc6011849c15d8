"""A loss term of the user's own, from Python and from the command line."""

import numpy as np
import pandas as pd
import pytest
import torch
from torch.utils.data import DataLoader

from plants_lightning import Patches, PLanTS, Term
from plants_lightning.errors import InputError
from tests.layout import run_recipe
from tests.support import fit, fit_command, plants, small_model, trainer, waves

X = waves()[0]


class Level(Term):
    """Predicts each patch's first value from its state vector."""

    name = "level"

    def __init__(self, weight: float = 1.0):
        super().__init__(weight)
        self.head = torch.nn.Linear(12, 2)

    def forward(self, patches: Patches):
        errors = self.head(patches.states) - patches.values[:, :, 0].nan_to_num()
        return errors[patches.valid].square().mean()


class Window(Term):
    name = "length"

    def forward(self, patches):
        return torch.tensor(float(patches.window))


def test_a_term_is_averaged_over_the_windows_weighted_and_logged():
    plain = fit(small_model(windows=[4, 10]), X, steps=1).callback_metrics
    extra = fit(
        small_model(windows=[4, 10], extra_terms=[Window(0.5)]), X, steps=1
    ).callback_metrics
    assert extra["train/length"] == 7
    assert extra["train/loss"] == pytest.approx(plain["train/loss"] + 3.5)


@pytest.mark.parametrize("precision", ["32-true", "bf16-true"])
def test_a_term_trains_its_parameters_and_the_encoders(precision):
    term = Level()
    start = term.head.weight.detach().clone()
    fit(model := small_model(extra_terms=[term]), X, precision=precision)
    fit(plain := small_model(), X, precision=precision)
    assert not torch.equal(term.head.weight, start)
    assert not np.array_equal(model.encode(X), plain.encode(X))


def test_a_term_gets_the_view_and_the_steps_only_if_it_asks():
    seen = []

    class Looks(Window):
        def forward(self, patches):
            seen.append([getattr(t, "shape", None) for t in (patches.view_states, patches.steps)])
            return super().forward(patches)

    class Asks(Looks):
        needs_view = needs_steps = True

    for term in (Looks(), Asks()):
        fit(small_model(windows=[8], extra_terms=[term]), X, steps=1)
    assert seen == [[None, None], [(8, 5, 12), (8, 10, 18)]]


@pytest.mark.parametrize("name", ["", "two words", "local", "loss", "window_1", "values"])
def test_a_term_needs_a_name_of_its_own(name):
    with pytest.raises(InputError, match="name of its own"):
        small_model(extra_terms=[type("Mine", (Window,), {"name": name})()])


def test_other_mistakes_in_a_term_are_named():
    class Unreduced(Window):
        def forward(self, patches):
            return patches.states.sum(dim=(1, 2))

    with pytest.raises(InputError, match=r"'length' must give.*shape \(8,\)"):
        fit(small_model(extra_terms=[Unreduced()]), X)
    with pytest.raises(InputError, match=r"must be a plants_lightning\.Term"):
        small_model(extra_terms=[torch.nn.MSELoss()])
    with pytest.raises(InputError, match="weight of Window must be at least 0"):
        Window(-1)


def test_a_checkpoint_opens_with_or_without_its_terms_but_resumes_only_with_them(tmp_path, caplog):
    model, path = small_model(extra_terms=[term := Level()]), tmp_path / "a.ckpt"
    fit(model, X).save_checkpoint(path)
    whole = PLanTS.load_from_checkpoint(path, extra_terms=[Level()])
    assert torch.equal(whole.objective.terms["level"].head.weight, term.head.weight)
    assert "was not passed" not in caplog.text
    np.testing.assert_array_equal(PLanTS.load_from_checkpoint(path).encode(X), model.encode(X))
    assert "'level', which was not passed" in caplog.text
    with pytest.raises(InputError, match=r"extra terms \['level'\], and the model has \[\]"):
        trainer(max_steps=5).fit(small_model(), DataLoader(X), ckpt_path=path)


def test_a_trained_model_can_go_on_with_a_new_term(tmp_path):
    fit(small_model(), X).save_checkpoint(tmp_path / "a.ckpt")
    model = PLanTS.load_from_checkpoint(tmp_path / "a.ckpt", extra_terms=[Level()])
    assert fit(model, X).callback_metrics["train/level"] > 0


def test_the_command_line_takes_a_term_and_needs_it_only_to_resume(tmp_path):
    np.save(tmp_path / "x.npy", X)
    data = ["--data=FileDataModule", f"--data.path={tmp_path / 'x.npy'}"]
    term = [f"--model.extra_terms+={__name__}.Level", "--model.extra_terms.weight=3"]
    last = fit_command(tmp_path, *data, *term, "--trainer.log_every_n_steps=1")
    assert pd.read_csv(last.with_name("metrics.csv"))["train/level"].count() == 4
    plants("predict", "--ckpt_path", last)
    resume = ["fit", "--ckpt_path", last, "--trainer.max_steps=5"]
    with pytest.raises(SystemExit, match=f"would build '{__name__}.Level'"):
        plants(*resume)
    for number, permission in enumerate([term, ["--trust_checkpoint"]], start=1):
        plants(*resume, *permission)
        config = torch.load(tmp_path / f"version_{number}/last.ckpt")["plants"]["config"]
        assert [spec["init_args"] for spec in config["model"]["extra_terms"]] == [{"weight": 3}]


def test_the_recipe_gives_a_term_that_smooths_the_states():
    recipe = run_recipe("Adding a loss term")
    assert "smoothness" in recipe["model"].objective.terms

    def roughness(weight):
        model = small_model(learning_rate=0.01, extra_terms=[recipe["Smoothness"](weight)])
        return fit(model, X, steps=15, batch_size=24).callback_metrics["train/smoothness"]

    assert roughness(100) < 0.5 * roughness(0)
