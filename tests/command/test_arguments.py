import pytest

from plants_lightning.command.arguments import check_classes_are_named, typed_settings
from plants_lightning.errors import InputError
from tests.support import plants


def test_a_flag_without_a_value_does_not_take_the_next_flag_for_one():
    flags = ["--print_config", "--data.root", "-5", "--trust_checkpoint", "--data={a: 1}"]
    assert typed_settings(flags) == {"print_config", "data.root", "trust_checkpoint", "data.a"}


@pytest.mark.parametrize(
    ("args", "owner"),
    [
        (["fit", "--config=demo", "--probe.controls", "false"], "probe"),
        (["fit", "--probe.controls=false", "--probe=ClassificationProbe"], "probe"),
        (["fit", "--config={probe: null}", "--probe.controls=false"], "probe"),
        (["fit", "--config=demo", "--optimizer.lr=0.1"], "optimizer"),
        (["fit", "--config=demo", "--model.state_encoder.depth=3"], "model.state_encoder"),
        (["fit", "--data.path", "x.csv"], "data"),
        (["inspect", "--data.path", "x.csv"], "data"),
    ],
)
def test_an_argument_of_an_unnamed_class_asks_for_the_class(args, owner):
    with pytest.raises(SystemExit, match=rf"name that class before it with --{owner}\."):
        plants(*args)


@pytest.mark.parametrize(
    "naming",
    [
        ["--probe", "AlarmProbe"],
        ["--probe.class_path=AlarmProbe"],
        ["--probe={class_path: AlarmProbe}"],
        ["-c", "{probe: AlarmProbe}"],
        ["--conf", "{probe: AlarmProbe}"],
        ["--config={probe: {class_path: AlarmProbe}}"],
        ["--config=missing.yaml"],  # which is the mistake to report
    ],
)
def test_a_class_may_be_named_by_a_flag_a_config_or_a_checkpoint(naming):
    argument = ["--probe.causal=true"]
    check_classes_are_named([*naming, *argument])
    check_classes_are_named(argument, inherited=["probe"])
    with pytest.raises(InputError):
        check_classes_are_named([*argument, *naming])


def test_a_section_that_a_config_takes_from_another_file_may_name_the_class(tmp_path, capsys):
    (tmp_path / "model.yaml").write_text(
        "state_encoder: {class_path: torch.nn.Linear, init_args: {in_features: 1}}"
    )
    (tmp_path / "run.yaml").write_text("model: model.yaml")
    flags = ["--config=demo", "-c", tmp_path / "run.yaml", "--model.state_encoder.out_features=7"]
    with pytest.raises(SystemExit, match=r"^0$"):
        plants("fit", *flags, "--print_config")
    assert "out_features: 7" in capsys.readouterr().out
