"""Where the model or a flag is not what the user takes it for, that is said."""

import pytest

from benchmarks.small_jobs import cases
from plants_lightning.datamodules import ArrayDataModule
from tests.storage.test_released_heads import HEADS
from tests.support import fit, fit_command, plants, small_model, trainer, waves

X, Y = waves()


def test_an_untrained_model_says_so_once(caplog):
    model = small_model()
    model.encode(X), model.encode(X)
    assert caplog.text.count("The model is untrained") == 1
    caplog.clear()
    fit(model, X)
    model.encode(X), model.untrained().encode(X)
    assert "untrained" not in caplog.text


def test_resuming_without_a_class_names_it(tmp_path, capsys):
    frame = cases(12, seed=0)[["id", "a", "label"]]
    frame.to_csv(tmp_path / "old.csv", index=False)
    frame[frame["label"] != "wild"].to_csv(tmp_path / "new.csv", index=False)
    old = fit_command(tmp_path, tmp_path / "old.csv")
    for steps in (4, 6):  # a finished run, and one that goes on
        fit_command(tmp_path, "--ckpt_path", old, steps=steps)
        assert "which this data lacks" not in capsys.readouterr().err
        fit_command(tmp_path, tmp_path / "new.csv", "--ckpt_path", old, steps=steps)
        assert capsys.readouterr().err.count("the labels 'wild', which this data lacks") == 1


def test_a_second_fit_without_a_class_names_it(caplog):
    model = small_model()
    trainer(max_steps=1).fit(model, ArrayDataModule(X, Y))
    trainer(max_steps=1).fit(model, ArrayDataModule(X[Y > 0], Y[Y > 0]))
    assert caplog.text.count("the labels '0', which this data lacks") == 1


@pytest.mark.parametrize(
    ("run", "flags", "remark"),
    [
        ("states_2", "--probe StateProbe --probe.window 9", "--probe.window has no effect"),
        ("states_2", "--probe ForecastProbe", "--probe is not used: it is for forecasting"),
        ("anomaly_masked_2", "--probe AnomalyProbe --probe.score distance", "--probe.score has no"),
        ("forecasts_2", "--probe ForecastProbe --probe.coverage 0.5", None),
    ],
)
def test_predict_names_the_probes_flags_that_it_cannot_use(run, flags, remark, tmp_path, capsys):
    answers = ["--ckpt_path", HEADS / f"{run}.ckpt", "--answers", tmp_path / "a.csv"]
    plants("predict", HEADS / "log.csv", *answers, *flags.split())
    said = capsys.readouterr().err
    assert remark in said if remark else "--probe" not in said
