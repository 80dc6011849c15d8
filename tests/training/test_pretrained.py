"""What a new model takes over from a trained one."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

from plants_lightning import PLanTS
from plants_lightning.data import Schema, Split
from plants_lightning.data.time_step import TimeStep
from plants_lightning.datamodules import ArrayDataModule, Corpus, TimeSeriesDataModule
from plants_lightning.errors import InputError
from plants_lightning.training.pretrained import from_pretrained
from tests.command.own_classes import Encoder
from tests.support import fit, small_model, trainer, waves

X = waves(channels=3)[0] * np.float32([1, 10, 100]) + np.float32([5, 0, -300])
SCHEMA = Schema("none", ("a", "b", "c"), time_step=TimeStep(60), units=("m/s", "", ""))


class Data(TimeSeriesDataModule):
    def __init__(self, x=X, **changes):
        super().__init__()
        self.corpus = Corpus(replace(SCHEMA, **changes), train=Split(x))

    def read(self):
        return self.corpus


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    model = small_model(3, learning_rate=0.05, forecast_weight=1, exits=2, alpha=0.1)
    (run := trainer(max_steps=4)).fit(model, Data())
    run.save_checkpoint(path := tmp_path_factory.mktemp("run") / "a.ckpt", weights_only=True)
    return model, path


@pytest.fixture(autouse=True)
def messages(caplog):
    caplog.set_level(logging.INFO, "plants_lightning")


def assert_same(one, other):
    torch.testing.assert_close(one.state_dict(), other.state_dict(), atol=0, rtol=0)


def test_like_data_is_embedded_as_the_pretrained_model_embeds_it(trained, caplog):
    old, path = trained
    model = from_pretrained(path, Data(1.1 * X[:9]))
    np.testing.assert_array_equal(model.encode(X), old.encode(X))
    assert "matched by name" in caplog.text
    assert "scaler is kept" in caplog.text
    assert_same(model.encoders, old.averaged.encoders)
    assert_same(model.objective.terms["transition"], old.objective.terms["transition"])
    assert (model.trained_steps, model.hparams.alpha, model.hparams.exits) == (0, 0.5, 2)


def test_the_control_has_fresh_weights(trained):
    torch.manual_seed(5)
    control = from_pretrained(trained[1], Data()).untrained()
    fresh = small_model(3, seed=5, exits=2).encoders
    torch.testing.assert_close(list(control.encoders.parameters()), list(fresh.parameters()))


def test_the_average_starts_anew(trained):
    model = from_pretrained(trained[1], data := Data(), learning_rate=0.05)
    trainer(max_steps=1).fit(model, data)
    assert model.trained_steps == 1
    torch.testing.assert_close(model.averaged.encoders.state_dict(), model.encoders.state_dict())


def test_channels_are_matched_by_name_in_any_order(trained):
    old, path = trained
    order = [2, 0, 1]
    data = Data(X[..., order], channels=("C", "a", "b"), units=())
    model = from_pretrained(path, data, forecast_weight=1)
    np.testing.assert_allclose(model.encode(X[..., order]), old.encode(X), atol=1e-4)
    z = torch.randn(old.out_channels)
    before, after = (m.objective.terms["forecast"].head(z).view(-1, 3) for m in (old, model))
    torch.testing.assert_close(after, before[:, order])
    assert model.schema.channels == ("C", "a", "b")


def test_unnamed_channels_are_matched_by_position(trained, caplog):
    model = from_pretrained(trained[1], ArrayDataModule(X))
    np.testing.assert_array_equal(model.encode(X), trained[0].encode(X))
    assert "matched by position" in caplog.text


@pytest.mark.parametrize(
    ("data", "name"),
    [
        (Data(X + np.float32([0, 50, 0])), "b"),
        (Data(X * np.float32([1, 0.2, 1])), "b"),
        (Data(1.1 * X, units=("knots", "", "")), "a"),
    ],
    ids=["level", "spread", "unit"],
)
def test_data_on_another_scale_gets_its_own_scaler(data, name, trained, caplog):
    model = from_pretrained(trained[1], data)
    np.testing.assert_allclose(
        model.averaged.scaler.statistics(), data.channel_statistics(), rtol=1e-5
    )
    assert_same(model.encoders, trained[0].averaged.encoders)
    assert f"unit of '{name}' differs" in caplog.text


@pytest.mark.parametrize("channels", [("a", "b"), ("a", "b", "x")])
def test_other_channels_get_new_input_layers_and_keep_the_rest(channels, trained, caplog):
    old, path = trained
    data = Data(1.1 * X[..., : len(channels)], channels=channels, units=())
    model = from_pretrained(path, data, forecast_weight=1)
    assert "other channels" in caplog.text
    fresh, kept = model.untrained().encoders.state_dict(), old.averaged.encoders.state_dict()
    for name, value in model.averaged.encoders.state_dict().items():
        assert torch.equal(value, (fresh if ".entry." in name else kept)[name]), name
    heads = (m.objective.terms["forecast"].head.weight for m in (model, old))
    assert not torch.equal(*heads)
    np.testing.assert_allclose(
        model.averaged.scaler.statistics(), data.channel_statistics(), rtol=1e-5
    )
    trainer(max_steps=1).fit(model, data)


def test_another_time_step_is_warned_of_and_becomes_the_models(trained, caplog):
    model = from_pretrained(trained[1], data := Data(time_step=TimeStep(3600)))
    trainer(max_steps=1).fit(model, data)
    assert "time step of 1 hour, but the model was pretrained on one of 1 minute" in caplog.text
    assert model.schema.time_step == TimeStep(3600)


def test_unbalanced_parts_do_not_inherit_a_balance(trained):
    assert trained[0].averaged.spreads.tolist() != [1, 1]
    model = from_pretrained(trained[1], Data(), balance_parts=False)
    assert model.averaged.spreads.tolist() == [1, 1]


@pytest.mark.parametrize("change", [{"depth": 4}, {"causal": False}, {"lambda_": 1}], ids=str)
def test_the_architecture_cannot_change(change, trained):
    with pytest.raises(InputError, match=f"has {next(iter(change))}=.*cannot change"):
        from_pretrained(trained[1], Data(), **change)


def test_a_model_without_a_transition_encoder_stays_so(tmp_path):
    fit(old := small_model(3, lambda_=1), X).save_checkpoint(tmp_path / "a.ckpt")
    model = from_pretrained(tmp_path / "a.ckpt", Data())
    np.testing.assert_array_equal(model.encode(X), old.encode(X))


def test_a_custom_encoder_must_be_passed_and_needs_its_own_channels(tmp_path):
    x, path, old = X[..., :2], tmp_path / "a.ckpt", small_model(state_encoder=Encoder())
    (run := trainer(max_steps=2)).fit(old, data := Data(x, channels=("a", "b"), units=()))
    run.save_checkpoint(path)
    model = from_pretrained(path, data, state_encoder=Encoder())
    np.testing.assert_array_equal(model.encode(x), old.encode(x))
    with pytest.raises(InputError, match="has a custom encoder"):
        from_pretrained(path, data)
    with pytest.raises(InputError, match="in its order: 'a', 'b'"):
        from_pretrained(path, Data(x, channels=("b", "a"), units=()), state_encoder=Encoder())
    with pytest.raises(InputError, match="state_encoder fails on series of 3 channels"):
        from_pretrained(path, Data(), state_encoder=Encoder())


@pytest.mark.parametrize("version", [1, 2])
def test_each_released_format_can_be_started_from(version):
    path = Path(__file__).parents[1] / f"released/format_{version}/last.ckpt"
    old, x = PLanTS.load_from_checkpoint(path), waves()[0]
    model = from_pretrained(path, ArrayDataModule(x))
    np.testing.assert_array_equal(model.encode(x), old.encode(x))
    assert_same(model.objective.terms["transition"], old.objective.terms["transition"])
