"""A checkpoint may be a stranger's, and one's own may be given away."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from lightning.pytorch.cli import LightningCLI

from plants_lightning import PLanTS, callbacks, datamodules
from plants_lightning.errors import InputError
from plants_lightning.storage.harmless_classes import harmless_class
from tests import miniature
from tests.support import SMALL_FLAGS, fit_command, plants, waves

from .own_classes import Data, Encoder

OWN = "tests.command.own_classes"
NAMED = "marker_module.Thing"
SPEC = {"class_path": NAMED}
RESUME = ["fit", "--trainer.max_steps=5"]
EVERY_COMMAND = [RESUME, ["validate"], ["test"], ["predict"]]


@pytest.fixture(scope="module")
def uea(tmp_path_factory):
    root = miniature.write_uea(tmp_path_factory.mktemp("uea"))
    return [f"--data.name={miniature.UEA_NAME}", f"--data.root={root}"]


@pytest.fixture(scope="module")
def honest(uea, tmp_path_factory):
    return fit_command(tmp_path_factory.mktemp("run"), "--data=UEADataModule", *uea)


@pytest.fixture
def tampered(honest, tmp_path, monkeypatch):
    """Sets dotted keys in a copy of a checkpoint, beside a module that marks its import."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("marker_module.py").write_text(
        "from torch.nn import Identity\nclass Thing(Identity): pass\n"
    )

    def tamper(changes):
        checkpoint = torch.load(honest)
        for key, value in changes.items():
            *path, last = key.split("/")
            place = checkpoint if path[0] in checkpoint else checkpoint["plants"]["config"]
            for part in path:
                place = place[part]
            place[last] = value
        torch.save(checkpoint, "theirs.ckpt")
        return "--ckpt_path=theirs.ckpt"

    yield tamper
    assert sys.modules.pop("marker_module", None) is None


def spec(class_path, **arguments):
    return {"class_path": class_path, "init_args": arguments}


@pytest.mark.parametrize(
    ("key", "value", "commands"),
    [
        ("hyper_parameters/state_encoder", SPEC, EVERY_COMMAND),
        ("hyper_parameters/state_encoder", NAMED, [["predict"]]),
        ("hyper_parameters/state_encoder", json.dumps(SPEC), [["predict"]]),
        ("hyper_parameters/windows", [[SPEC]], [["predict"]]),
        ("model/transition_encoder", spec("DilatedEncoder", depth={"a": SPEC}), [["predict"]]),
        ("plants/config/data", SPEC, EVERY_COMMAND),
        ("plants/config/data", NAMED, [["predict"]]),
        ("data/dict_kwargs", {"extra": SPEC}, [["predict"]]),
        ("plants/config/probe", SPEC, EVERY_COMMAND),
        ("trainer/callbacks", [spec("Timer"), SPEC], [RESUME]),
        ("trainer/callbacks", NAMED, [RESUME]),
        ("plants/config/optimizer", SPEC, [RESUME]),
        ("plants/config/optimizer", NAMED, [RESUME]),
        ("plants/config/optimizer", {"class_path": "SGD", "dict_kwargs": {"a": SPEC}}, [RESUME]),
        ("plants/config/lr_scheduler", SPEC, [RESUME]),
        ("plants/config/lr_scheduler", spec("CyclicLR", scale_fn=NAMED), [RESUME]),
        ("trainer/callbacks", spec("RichProgressBar", console_kwargs={"a": SPEC}), [RESUME]),
        ("trainer/callbacks", spec("RichProgressBar", console_kwargs=json.dumps(SPEC)), [RESUME]),
    ],
)
def test_a_class_that_a_checkpoint_names_is_refused_unimported(key, value, commands, tampered):
    checkpoint = tampered({key: value})
    for command in commands:
        with pytest.raises(SystemExit, match=rf"would build .*{NAMED}.*--trust_checkpoint"):
            plants(*command, checkpoint)
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    "callback",
    [
        spec("plants_lightning.callbacks.EmbeddingWriter", output="elsewhere.npz"),
        spec("plants_lightning.callbacks.LastCheckpoint", path="elsewhere.ckpt"),
        spec("plants_lightning.cli.Trainer"),
        spec("lightning.pytorch.callbacks.LambdaCallback", setup=NAMED),
        spec("lightning.pytorch.callbacks.OnExceptionCheckpoint", dirpath="elsewhere"),
    ],
    ids=lambda callback: callback["class_path"],
)
def test_a_familiar_package_does_not_make_a_class_harmless(callback, tampered):
    with pytest.raises(SystemExit, match=f"would build '{callback['class_path']}'"):
        plants(*RESUME, tampered({"trainer/callbacks": [callback]}))


@pytest.mark.parametrize("key", ["hyper_parameters/state_encoder", "model/transition_encoder"])
def test_a_pretrained_models_encoder_is_refused_unimported(key, tampered, uea):
    tampered({key: SPEC})
    with pytest.raises(SystemExit, match=rf"would build .*{NAMED}.*--trust_checkpoint"):
        plants("fit", "--pretrained=theirs.ckpt", "--data=UEADataModule", *uea)


def test_nothing_else_of_a_pretrained_models_run_is_built(tampered, uea, tmp_path):
    keys = ("data", "probe", "optimizer", "lr_scheduler", "pretrained")
    changes = {f"plants/config/{key}": SPEC for key in keys}
    tampered(changes | {"trainer/callbacks": [SPEC], "model/extra_terms": [SPEC]})
    data = ["--data=UEADataModule", *uea, "--fine_tune_steps=1"]
    fit_command(tmp_path, "--pretrained=theirs.ckpt", *data, steps=0)


def test_dotted_keys_and_file_names_smuggle_nothing(tampered):
    with pytest.raises(SystemExit, match="damaged"):
        plants("predict", tampered({"hyper_parameters/state_encoder.class_path": NAMED}))
    tampered({"hyper_parameters/state_encoder": SPEC})
    Path("theirs.ckpt").rename(NAMED)
    with pytest.raises(SystemExit, match="would build"):
        plants("predict", "--ckpt_path", NAMED)


def test_the_runs_data_is_vetted_when_a_head_is_fitted_on_it(tampered, uea):
    changes = {"plants/config/data": SPEC, "callbacks/ClassificationProbe/head": None}
    own_data = ["predict", tampered(changes), "--data=UEADataModule", *uea]
    plants(*own_data, "--output=z.npz")
    assert Path("z.npz").exists()
    with pytest.raises(SystemExit, match=f"would build '{NAMED}' as data"):
        plants(*own_data, "--answers=a.csv")


def test_each_of_our_datamodules_and_probes_may_be_built():
    """But for arrays, which are no use on a command line and may be given as any class."""
    data = set(datamodules.__all__) - {"ArrayDataModule", "Corpus", "TimeSeriesDataModule"}
    assert all(map(harmless_class, [*data, *(p.__name__ for p in callbacks.PROBES.values())]))


@pytest.mark.parametrize("trust", [[], ["--trust_checkpoint"]])
def test_a_checkpoint_chooses_no_place_to_write(trust, tampered, tmp_path, caplog):
    elsewhere = str(tmp_path / "elsewhere")
    saver = spec("ModelCheckpoint", dirpath=elsewhere, filename="../../../elsewhere/{step}")
    changes = {
        "trainer/default_root_dir": elsewhere,
        "trainer/logger": spec("lightning.pytorch.loggers.CSVLogger", save_dir=elsewhere),
        "trainer/profiler": spec("SimpleProfiler", dirpath=elsewhere, filename="times"),
        "trainer/callbacks": [saver],
    }
    plants(*RESUME, tampered(changes), *trust)
    assert not Path(elsewhere).exists()
    assert Path("runs/version_0/last.ckpt").exists()
    for setting in ("logger", "profiler", "callbacks.dirpath", "callbacks.filename"):
        assert f"trainer.{setting} is not taken from a checkpoint" in caplog.text


def test_a_checkpoint_chooses_no_cache_and_starts_no_download(tampered, tmp_path, capsys):
    ecg = miniature.write_ptbxl(tmp_path / "ecg")
    data = spec("PTBXLDataModule", root=str(ecg), download=True, cache_dir="elsewhere")
    checkpoint = tampered({"plants/config/data": data})
    with pytest.raises(SystemExit, match="0"):
        plants("predict", checkpoint, "--trust_checkpoint=true", "--print_config")
    arguments = yaml.safe_load(capsys.readouterr().out)["data"]["init_args"]
    assert (arguments["download"], arguments["cache_dir"]) == (False, None)


@pytest.mark.parametrize(
    "route",
    ["runs/version_0/checkpoints/../../../", "dir::file://{}/", "runs/version_0/checkpoints/"],
)
def test_a_checkpoint_cannot_have_a_file_deleted(route, tampered, tmp_path):
    Path("thesis.txt").write_text("mine")
    Path("runs/version_0/checkpoints").mkdir(parents=True)
    Path("runs/version_0/checkpoints/thesis.txt").write_text("mine too")
    key = "ModelCheckpoint" + repr(
        {
            "monitor": None,
            "mode": "min",
            "every_n_train_steps": 1,
            "every_n_epochs": 0,
            "train_time_interval": None,
        }
    )
    state = {"dirpath": "old", "best_model_path": route.format(tmp_path) + "thesis.txt"}
    saver = ["--trainer.callbacks+=ModelCheckpoint", "--trainer.callbacks.every_n_train_steps=1"]
    saver.append("--trainer.callbacks.dirpath=runs/version_0/checkpoints")
    with pytest.warns(UserWarning, match="dirpath has changed"):  # so the state was restored
        plants(*RESUME, tampered({f"callbacks/{key}": state}), *saver)
    assert Path("runs/version_0/checkpoints/thesis.txt").exists()
    assert Path("thesis.txt").read_text() == "mine"


def test_a_class_is_built_with_its_arguments_once_passed_or_trusted(uea, tmp_path):
    encoder = f"--model.state_encoder={OWN}.Encoder"
    activation = "--model.state_encoder.activation=torch.nn.Tanh"
    data = [f"--data={OWN}.Data", *uea]
    plain = {"gain": 3, "output_kind": "shifted", "shifts": '{"up": 2}'}
    plain_flags = [f"--model.state_encoder.{name}={value}" for name, value in plain.items()]
    last = fit_command(tmp_path, *data, encoder, activation, *plain_flags)

    def predicted(*flags):
        plants("predict", "--ckpt_path", last, "--output", tmp_path / "z.npz", *flags)
        return np.load(tmp_path / "z.npz")["embeddings"]

    for flags, refused in [([], "Encoder"), ([encoder], "Tanh"), ([encoder, activation], "Data")]:
        with pytest.raises(SystemExit, match=rf"would build '[\w.]*{refused}'"):
            predicted(*flags)
    model = PLanTS.load_from_checkpoint(
        last, state_encoder=Encoder(3, torch.nn.Tanh(), "shifted", {"up": 2})
    )
    expected = model.encode(Data(miniature.UEA_NAME, uea[1].split("=")[1]).split("test").series)
    for flags in (
        [encoder, activation, *data],
        ["--config", own_config(last)],
        ["--trust_checkpoint", "true"],
    ):
        np.testing.assert_allclose(predicted(*flags), expected, atol=1e-5)


def test_a_place_that_a_passed_class_may_write_to_is_neither_dropped_nor_taken(uea, tmp_path):
    encoder, place = f"--model.state_encoder={OWN}.Encoder", "--model.state_encoder.plots_dir=here"
    last = fit_command(tmp_path, "--data=UEADataModule", *uea, encoder, place)
    with pytest.raises(SystemExit, match=r"plots_dir to 'here', which may be a place to write"):
        plants("predict", "--ckpt_path", last, encoder)
    for permission in ([encoder, place], ["--trust_checkpoint"]):
        plants("predict", "--ckpt_path", last, *permission)
    assert len(list(last.parent.glob("embeddings*.npz"))) == 2


def test_a_finder_is_not_inherited_so_it_can_set_nothing(tampered):
    finder = spec("BatchSizeFinder", batch_arg_name="download")
    plants(*RESUME, tampered({"trainer/callbacks": [finder]}))
    assert "Finder" not in Path("runs/version_0/config.yaml").read_text()


def own_config(checkpoint):
    config = yaml.safe_load(checkpoint.with_name("config.yaml").read_text())
    return json.dumps({"model": config["model"], "data": config["data"]})


def test_keys_and_addresses_stay_out_and_resuming_says_what_to_pass(uea, tmp_path, caplog):
    private = [
        f"--trainer.logger={OWN}.KeyedLogger",
        f"--trainer.logger.save_dir={tmp_path / 'made-up-logs'}",
        "--trainer.logger.account=made-up-name",
        f"--trainer.callbacks+={OWN}.Notifier",
        "--trainer.callbacks.api_token=made-up-token",
        "--trainer.callbacks.server=scheme://made-up.invalid",
        "--trainer.callbacks.every=7",
        '--trainer.callbacks.headers={"X-Custom": "made-up-header"}',
        "--trainer.callbacks.copy_to=" + json.dumps(spec(f"{OWN}.KeyedLogger", save_dir="made-up")),
        "--trainer.callbacks+=ModelSummary",
    ]
    last = fit_command(tmp_path, "--data=UEADataModule", *uea, *private)
    assert b"made-up" not in last.read_bytes()
    assert last.with_name("config.yaml").read_text().count("made-up") == 6
    with pytest.raises(SystemExit, match=f"would build '{OWN}.Notifier'"):
        plants(*RESUME, "--ckpt_path", last)

    def resumed_callbacks(*flags):
        plants(*RESUME, "--ckpt_path", last, *flags)
        config = yaml.safe_load(max(tmp_path.glob("*/config.yaml")).read_text())
        assert "trust_checkpoint" not in config
        listed = config["trainer"]["callbacks"]
        return [(c["class_path"].split(".")[-1], c["init_args"].get("every")) for c in listed]

    with pytest.raises(SystemExit, match=r"api_token was withheld.*--trainer\.callbacks\+="):
        resumed_callbacks("--trust_checkpoint")
    assert resumed_callbacks(*private[3:7]) == [("ModelSummary", None), ("Notifier", 7)]
    assert "trainer.logger is not taken" in caplog.text


INSTANTIATOR = {"hyper_parameters/_instantiator": "lightning.pytorch.cli.instantiate_module"}


@pytest.mark.parametrize(
    "changes",
    [
        {"hyper_parameters/state_encoder": SPEC},
        {"hyper_parameters/state_encoder": SPEC} | INSTANTIATOR,
        {"hyper_parameters/state_encoder": NAMED} | INSTANTIATOR,
        {"hyper_parameters/_class_path": NAMED} | INSTANTIATOR,
    ],
)
def test_load_from_checkpoint_refuses_a_named_class(changes, tampered):
    tampered(changes)
    with Path("theirs.ckpt").open("rb") as stream:
        for source in ("theirs.ckpt", stream):
            with pytest.raises(InputError, match=f"would build '{NAMED}'"):
                PLanTS.load_from_checkpoint(source)


def test_load_from_checkpoint_ignores_settings_under_older_keys(tampered, honest):
    tampered({})
    hidden = {
        "state_encoder": SPEC,
        "_instantiator": INSTANTIATOR["hyper_parameters/_instantiator"],
    }
    torch.save(torch.load(honest) | {"hparams": hidden}, "theirs.ckpt")
    assert PLanTS.load_from_checkpoint("theirs.ckpt").averaged.built_in


def test_a_datamodule_is_loaded_as_carefully(tampered, honest):
    tampered({})
    saved = {"name": "BasicMotions", "download": True}
    torch.save(torch.load(honest) | {"datamodule_hyper_parameters": saved}, "theirs.ckpt")
    assert not datamodules.UEADataModule.load_from_checkpoint("theirs.ckpt").download
    bundled = {
        "datamodule_hyper_parameters": {"batch_size": 1},
        "datamodule_hparams_name": "download",
    }
    torch.save(torch.load(honest) | bundled, "theirs.ckpt")
    assert not datamodules.NABDataModule.load_from_checkpoint("theirs.ckpt").download
    saved = {"x": SPEC, "_instantiator": INSTANTIATOR["hyper_parameters/_instantiator"]}
    torch.save(torch.load(honest) | {"datamodule_hyper_parameters": saved}, "theirs.ckpt")
    with pytest.raises(InputError, match=f"would build '{NAMED}'"):
        datamodules.ArrayDataModule.load_from_checkpoint("theirs.ckpt")


class WithActivation(PLanTS):
    def __init__(self, in_channels: int, activation: torch.nn.Module, **kwargs):
        super().__init__(in_channels, **kwargs)
        self.activation = activation


@pytest.mark.filterwarnings("ignore")
def test_a_checkpoint_of_a_users_own_lightning_cli_loads_once_passed_or_trusted(tmp_path):
    args = ["--model.in_channels=2", "--model.activation=torch.nn.Tanh", *SMALL_FLAGS]
    args += ["--trainer.max_steps=1", "--trainer.barebones=true", "--trainer.accelerator=cpu"]
    cli = LightningCLI(WithActivation, run=False, save_config_callback=None, args=args)
    x, path = waves()[0], tmp_path / "a.ckpt"
    cli.trainer.fit(cli.model, torch.utils.data.DataLoader(x, batch_size=8))
    cli.trainer.save_checkpoint(path)
    with pytest.raises(InputError, match=r"would build 'torch\.nn\.Tanh'"):
        WithActivation.load_from_checkpoint(path)
    for permission in ({"trust_checkpoint": True}, {"activation": torch.nn.Tanh()}):
        loaded = WithActivation.load_from_checkpoint(path, **permission)
        assert isinstance(loaded.activation, torch.nn.Tanh)
        np.testing.assert_array_equal(loaded.encode(x), cli.model.encode(x))
