import numpy as np
import pandas as pd
import pytest
import yaml

from plants_lightning.command.short_form import with_data_flags
from plants_lightning.errors import InputError
from tests.support import fit_command, plants, seasonal

DATA = ["--data=FileDataModule", '--data.init_args={"path": "x.csv"}']


@pytest.mark.parametrize(
    "others",
    [
        ["--then_test", "true"],
        ["--then_test=true"],
        ["--trainer.max_epochs", "-1"],
        ["-c", "large"],
        ["--trust_checkpoint"],
        ["--trust_checkpoint", "true"],
        ["--print_config"],
    ],
)
def test_the_path_may_stand_before_or_after_any_flag(others):
    assert with_data_flags(others) == others
    assert with_data_flags(["x.csv", *others]) == [*others, *DATA]
    assert with_data_flags([*others, "x.csv"]) == [*others, *DATA]


@pytest.mark.parametrize(
    "others",
    [["y.csv"], ["--data.channels", "a", "b"], ["--data", "UEADataModule"], ["--data.path=y.csv"]],
)
def test_data_that_is_named_twice_is_refused(others):
    with pytest.raises(InputError, match=r"'x\.csv'.* a flag"):
        with_data_flags(["x.csv", *others])


def test_inspect_fit_and_predict_take_a_path(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(seasonal(300), columns=["left", "right"])
    table.to_csv("2024", index=False)  # a name that YAML would take for a number
    table[:50].to_csv("new: one.csv", index=False)
    plants("inspect", "2024", "--data.channels=[left]")
    assert "left" in capsys.readouterr().out
    # The config names ETTh1, and the path wins.
    flags = ["--config=forecasting", "--data.channels=[left]", "--data.horizons=4"]
    last = fit_command(tmp_path, "2024", *flags)
    data = yaml.safe_load((last.parent / "config.yaml").read_text())["data"]["init_args"]
    assert (data["path"], data["channels"]) == (str(tmp_path / "2024"), ["left"])
    plants("predict", "--ckpt_path", last, "new: one.csv", "--output=z.npz")
    assert len(np.load("z.npz")["embeddings"]) == 50
