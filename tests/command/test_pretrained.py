"""plants fit --pretrained."""

import shutil

import numpy as np
import pandas as pd
import pytest
import torch
import yaml

from plants_lightning import PLanTS
from tests.support import SMALL, fit_command, metrics_of, plants, seasonal, waves

from .tables import many_series, own, recording, saved

ON_CPU = ["--trainer.accelerator=cpu", "--trainer.precision=32"]
X = waves()[0]


def labelled(folder, names, columns=("a", "b")):
    table = many_series(30, 1, np.array(names))[0][["wearer", *columns, "label"]]
    return own(saved(table, folder / f"{names[0]}.csv"), "--data.id_column=wearer")


@pytest.fixture(autouse=True)
def brief_fine_tuning(monkeypatch):
    """A run from a pretrained model is no trial, so it would tune for hundreds of steps."""
    monkeypatch.setattr("plants_lightning.tuning.module.tuning_steps", lambda cases, least: 3)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    flags = ["--optimizer=SGD", "--model.alpha=0.1", "--model.exits=2", "--seed_everything=3"]
    return fit_command(folder, *labelled(folder, ["cat", "dog", "dog"]), *flags)


def start_from(source, root, *flags, steps=2):
    limit, folder = f"--trainer.max_steps={steps}", f"--trainer.default_root_dir={root}"
    plants("fit", "--pretrained", source, limit, folder, *ON_CPU, *flags)
    return max(root.glob("version_*/last.ckpt"))


def test_a_new_run_has_the_old_weights_and_its_own_classes_and_optimiser(source, tmp_path):
    data = labelled(tmp_path, ["ant", "bee", "fly"], columns=("b", "a"))
    last = start_from(source, tmp_path, *data, "--model.learning_rate=0")
    checkpoint = torch.load(last)
    old, new = (PLanTS.load_from_checkpoint(path) for path in (source, last))
    assert (checkpoint["global_step"], new.trained_steps) == (2, 2)
    assert "betas" in checkpoint["optimizer_states"][0]["param_groups"][0]
    np.testing.assert_allclose(
        new.encode(X[..., [1, 0]], part="state"), old.encode(X, part="state"), atol=1e-5
    )
    plants("predict", "--ckpt_path", last, "--answers", tmp_path / "a.csv")
    assert set(pd.read_csv(tmp_path / "a.csv")["prediction"]) == {"ant", "bee", "fly"}


def test_the_architecture_is_the_checkpoints_and_the_rest_the_new_tasks(source, tmp_path, capsys):
    data = own(saved(recording(seasonal()), tmp_path / "load.csv"), "--data.horizons=4")

    def printed(*flags):
        with pytest.raises(SystemExit, match="0"):
            plants("fit", *data, *flags, "--print_config")
        return yaml.safe_load(capsys.readouterr().out)

    expected = printed()
    expected["model"] |= SMALL | {"exits": 2, "causal": False}
    assert printed("--pretrained", source) == expected | {"pretrained": str(source)}
    last = start_from(source, tmp_path, *data)
    assert PLanTS.load_from_checkpoint(last).schema.horizons == (4,)


def test_no_steps_reuse_the_model_as_it_is_and_the_run_can_go_on(source, tmp_path):
    data = labelled(tmp_path, ["ant", "bee", "fly"])
    last = start_from(source, tmp_path, *data, "--then_test=true", steps=0)
    old, new = (PLanTS.load_from_checkpoint(path) for path in (source, last))
    np.testing.assert_array_equal(new.encode(X), old.encode(X))
    assert (new.trained_steps, new.schema.classes) == (0, ("ant", "bee", "fly"))
    assert "test/accuracy" in metrics_of(tmp_path)
    plants("predict", "--ckpt_path", last, "--answers", tmp_path / "a.csv")
    assert set(pd.read_csv(tmp_path / "a.csv")["prediction"]) == {"ant", "bee", "fly"}
    plants("fit", "--ckpt_path", last, "--trainer.max_steps=2", *ON_CPU)
    resumed = torch.load(tmp_path / "version_1/last.ckpt")
    unbroken = torch.load(start_from(source, tmp_path / "unbroken", *data))
    torch.testing.assert_close(resumed["state_dict"], unbroken["state_dict"], atol=0, rtol=0)


def test_no_steps_without_a_pretrained_model_still_fit_the_scaler(tmp_path):
    data = own(saved(recording(seasonal()), tmp_path / "load.csv"))
    model = PLanTS.load_from_checkpoint(fit_command(tmp_path, *data, steps=0))
    np.testing.assert_allclose(model.averaged.scaler.mean, seasonal().mean(axis=0), rtol=1e-5)
    assert model.schema.channels == ("Load", "Heat")


def test_the_config_repeats_the_run_and_resuming_needs_no_pretrained_file(
    source, tmp_path, monkeypatch
):
    def weights(version):
        return torch.load(tmp_path / f"version_{version}/last.ckpt")["state_dict"]

    monkeypatch.chdir(tmp_path)
    shutil.copy(source, "copy.ckpt")
    last = start_from("copy.ckpt", tmp_path, *labelled(tmp_path, ["ant", "bee", "fly"]))
    monkeypatch.chdir(last.parent)
    plants("fit", "--config=config.yaml", "--trainer.max_steps=4")
    (tmp_path / "copy.ckpt").unlink()
    for version, flags in ((2, ON_CPU), (3, ["--config=config.yaml"])):
        plants("fit", "--ckpt_path", last, *flags, "--trainer.max_steps=4")
        torch.testing.assert_close(weights(version), weights(1), atol=0, rtol=0)


def test_what_cannot_work_is_refused_before_a_run_folder_is_made(source, tmp_path):
    data = labelled(tmp_path, ["ant", "bee", "fly"])
    for flags, message in (
        (["--model.depth=5"], "has depth=3, which cannot change. Leave --model.depth unset"),
        (["--config=large"], "has hidden_channels=8"),
        (["--ckpt_path", source], "Give one of them"),
        (["--pretrained", tmp_path / "ant.csv"], "cannot be read as a checkpoint"),
    ):
        with pytest.raises(SystemExit, match=message):
            start_from(source, tmp_path, *data, *flags)
    with pytest.raises(SystemExit, match="--pretrained is for plants fit"):
        plants("test", "--ckpt_path", source, "--pretrained", source)
    assert not list(tmp_path.glob("version_*"))


def test_a_custom_encoder_is_passed_again_or_trusted(tmp_path):
    data = labelled(tmp_path, ["ant", "bee", "fly"])
    encoder = "--model.state_encoder=tests.command.own_classes.Encoder"
    source = fit_command(tmp_path / "old", *data, encoder, "--model.state_encoder.gain=3")
    with pytest.raises(SystemExit, match=r"would build .*Encoder"):
        start_from(source, tmp_path, *data)
    key = "averaged.encoders.state.linear.weight"
    for flag in (encoder, "--trust_checkpoint=true"):
        new = torch.load(start_from(source, tmp_path, *data, flag, steps=0))
        assert new["plants"]["config"]["model"]["state_encoder"]["init_args"]["gain"] == 3
        assert torch.equal(new["state_dict"][key], torch.load(source)["state_dict"][key])
