"""What a caller in Python gives and gets, beyond what the command line has."""

import logging
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import torch
from torch.utils.data import DataLoader, TensorDataset

import plants_lightning
from benchmarks.small_jobs import cases, job, log
from plants_lightning.argument_names import for_caller, naming_arguments
from plants_lightning.callbacks import AnomalyProbe, ClassificationProbe
from plants_lightning.datamodules import ArrayDataModule, FileDataModule
from plants_lightning.errors import InputError
from plants_lightning.tasks.anomaly.detector import EventDetector
from tests import miniature
from tests.support import (
    SMALL,
    fit_command,
    metrics_of,
    plants,
    quick_fit,
    small_model,
    trainer,
    waves,
)

TRAIN, NEW = cases(24, seed=0)[["id", "a", "b", "label"]], cases(6, seed=1)[["id", "a", "b"]]
TRUTH = ["calm", "brisk", "wild"] * 2
LOG = log(480, seed=0).drop(columns=["mode", "wear"])
X, Y = waves()


@pytest.fixture(scope="module")
def classes():
    return quick_fit(TRAIN, label_column="label")


class Shouting(ClassificationProbe):
    def answers(self, encoder, split, schema):
        for table in super().answers(encoder, split, schema):
            yield {**table, "prediction": np.char.upper(table["prediction"])}


class Recurrent(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.gru = torch.nn.GRU(2, 8, batch_first=True)

    def forward(self, x):
        return self.gru(x)[0]


def test_every_form_of_data_gets_the_same_answers(classes):
    expected = classes.predict(NEW).drop(columns="id")
    assert expected["prediction"].tolist() == TRUTH
    x = NEW[["a", "b"]].to_numpy().reshape(6, -1, 2)
    swapped = [rows[["b", "a"]] for _, rows in NEW.groupby("id")]
    for data in (x, list(x), torch.tensor(x), ArrayDataModule(x), NEW[["b", "id", "a"]], swapped):
        pd.testing.assert_frame_equal(classes.predict(data).drop(columns="id"), expected, atol=1e-5)


def test_a_list_of_frames_is_fitted_by_the_names_of_its_columns():
    frames = [rows[["a", "b"]] for _, rows in TRAIN.groupby("id")]
    frames[1::2] = [frame[["b", "a"]] for frame in frames[1::2]]
    predictor = quick_fit(frames, TRAIN.groupby("id")["label"].first().tolist())
    assert predictor.model.schema.channels == ("a", "b")
    assert predictor.predict(NEW)["prediction"].tolist() == TRUTH


def test_an_ordinary_loader_is_fitted_and_answered():
    pairs = TensorDataset(torch.tensor(X), torch.tensor(10 * Y))
    predictor = quick_fit(DataLoader(pairs, batch_size=5, shuffle=True), batch_size=8)
    answers = predictor.predict(DataLoader(torch.tensor(X), batch_size=7, shuffle=True))
    assert answers["prediction"].tolist() == (10 * Y).tolist()
    assert quick_fit(DataLoader(pairs), task="regression").task == "regression"


def test_the_checkpoint_of_an_ordinary_fit_with_a_probe_answers(tmp_path):
    run = trainer(max_steps=3, callbacks=[ClassificationProbe()])
    run.fit(small_model(), DataLoader(TensorDataset(torch.tensor(X), torch.tensor(Y)), 8))
    run.save_checkpoint(tmp_path / "a.ckpt")
    assert plants_lightning.load(tmp_path / "a.ckpt").predict(X)["prediction"].tolist() == list(Y)


def test_its_head_takes_a_frame(classes):
    assert [classes.head.names[code] for code in classes.head.predict(NEW)] == TRUTH


def test_calls_are_independent_and_may_come_from_threads(classes):
    singles = [rows for _, rows in NEW.groupby("id")]
    with ThreadPoolExecutor(3) as pool:
        answers = pd.concat(pool.map(classes.predict, singles * 2), ignore_index=True)
    expected = pd.concat([classes.predict(NEW)] * 2, ignore_index=True)
    pd.testing.assert_frame_equal(answers, expected, atol=1e-5)


def test_alarms_for_a_known_series_fit_one_detector_which_stays_out_of_pickles(monkeypatch):
    train, new, settings = job("anomaly")
    predictor = quick_fit(train, **settings)
    expected = predictor.predict(new)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(predictor)).predict(new), expected)
    monkeypatch.delattr(EventDetector, "fit")
    pd.testing.assert_frame_equal(predictor.predict(new), expected)


def test_it_can_be_pickled_for_a_worker(classes):
    expected = classes.predict(NEW)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(classes)).predict(NEW), expected)


@pytest.mark.parametrize(
    "y", [Y, Y * 5 - 1, Y.astype(str), Y > 0, list(Y.astype(str))], ids=lambda y: repr(y[1])
)
def test_classes_come_back_as_they_were_given(y, tmp_path):
    quick_fit(X, y, fine_tune=False).save(tmp_path / "a.ckpt")
    known = np.asarray(y) != -1
    answers = plants_lightning.load(tmp_path / "a.ckpt").predict(X)
    assert (answers["prediction"] == y)[known].all()


@pytest.mark.parametrize("spell", [int, str, "{:04}".format])
def test_answers_merge_with_the_frame_by_id(classes, spell):
    new = NEW.assign(id=NEW["id"].map(spell))
    assert len(new.merge(classes.predict(new), on="id")) == len(new)


def test_the_layout_of_arrays_carries_over():
    square = np.random.default_rng(0).normal(size=(12, 5, 5))
    predictor = quick_fit(square, layout="channels_first")
    expected = predictor.model.encode(square.swapaxes(1, 2))
    np.testing.assert_allclose(predictor.embed(square), expected, atol=1e-6)


@pytest.mark.parametrize("given", ["frame", "datamodule"])
def test_what_values_mean_carries_over(given, tmp_path):
    TRAIN.to_csv(tmp_path / "a.csv", index=False)
    settings = {"label_column": "label", "missing_values": [-999]}
    if given == "frame":
        predictor = quick_fit(TRAIN, **settings)
    else:
        predictor = quick_fit(FileDataModule(tmp_path / "a.csv", **settings))
    gaps = NEW.assign(a=NEW["a"].mask(NEW.index % 5 == 0))
    coded = gaps.fillna(-999)
    pd.testing.assert_frame_equal(predictor.predict(coded), predictor.predict(gaps))
    as_values = predictor.embed(coded, missing_values=-1)
    assert not np.allclose(as_values, predictor.embed(gaps), atol=0.01)


def test_how_files_are_saved_carries_over_to_those_that_do_not_show_it(tmp_path):
    days = pd.DataFrame({"time": pd.date_range("2023-01-01", "2024-02-12"), "a": 1.0})
    days["a"] += days["time"].dt.weekday
    days.to_csv(tmp_path / "a.csv", sep=";", index=False, date_format="%d/%m/%Y")
    predictor = quick_fit(tmp_path / "a.csv", horizons=2, dayfirst=True, delimiter=";")
    days[-12:].to_csv(tmp_path / "alike.csv", sep=";", index=False, date_format="%d/%m/%Y")
    days[-12:].to_csv(tmp_path / "other.csv", index=False)
    for name in ("alike.csv", "other.csv"):
        assert predictor.predict(tmp_path / name)["time"][0] == pd.Timestamp("2024-02-13")


def test_a_gap_in_a_dated_index_is_a_gap():
    predictor = quick_fit(LOG.set_index("time")["a"], task="anomaly")
    assert len(predictor.predict(LOG.set_index("time")["a"].drop(LOG["time"][9:20]))) == len(LOG)


def test_the_heads_settings_are_saved_and_may_change_for_a_call(tmp_path):
    def width(answers):
        return (answers["a_upper"] - answers["a_lower"]).mean()

    quick_fit(LOG, horizons=np.int64(6), coverage=0.5).save(tmp_path / "a.ckpt")
    predictor = plants_lightning.load(tmp_path / "a.ckpt")
    usual = width(predictor.predict(LOG))
    assert width(predictor.predict(LOG, coverage=0.8)) > usual
    assert width(predictor.predict(LOG, coverage=0.5)) == usual == width(predictor.predict(LOG))


def test_another_probe_of_ours_is_saved_with_its_settings(tmp_path):
    predictor = quick_fit(LOG, task="anomaly", probe=AnomalyProbe(score="masked"))
    predictor.save(tmp_path / "a.ckpt")
    loaded = plants_lightning.load(tmp_path / "a.ckpt").predict(LOG)
    assert loaded.columns.tolist() == ["time", "score", "alarm", "warning"]
    pd.testing.assert_frame_equal(loaded, predictor.predict(LOG))


def test_a_probe_of_ones_own_is_built_only_if_passed_or_trusted(tmp_path):
    quick_fit(TRAIN, label_column="label", probe=Shouting()).save(path := tmp_path / "a.ckpt")
    with pytest.raises(InputError, match=r"would build .*Shouting.* add trust_checkpoint=True\."):
        plants_lightning.load(path)
    for how in ({"probe": Shouting()}, {"trust_checkpoint": True}):
        answers = plants_lightning.load(path, **how).predict(NEW)
        assert answers["prediction"].tolist() == [name.upper() for name in TRUTH]


def test_a_strangers_encoder_is_never_built(classes, tmp_path):
    classes.save(path := tmp_path / "a.ckpt")
    checkpoint = torch.load(path)
    attack = {"class_path": "os.mkdir", "init_args": {"path": str(tmp_path / "ran")}}
    checkpoint["hyper_parameters"]["state_encoder"] = attack
    torch.save(checkpoint, path)
    with pytest.raises(InputError, match="would build"):
        plants_lightning.load(path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda c: c["plants"]["config"].update(probe={"class_path": "Timer"}), "is no Probe"),
        (lambda c: c["hyper_parameters"].update(colour=1), "colour"),
        (lambda c: c["state_dict"].pop("averaged.spreads"), "do not fit"),
    ],
)
def test_a_damaged_checkpoint_is_refused(classes, damage, message, tmp_path):
    classes.save(path := tmp_path / "a.ckpt")
    damage(checkpoint := torch.load(path))
    torch.save(checkpoint, path)
    with pytest.raises(InputError, match=message):
        plants_lightning.load(path)


def test_a_custom_encoder_is_passed_again(tmp_path):
    own = SMALL | {"state_encoder": Recurrent()}
    predictor = quick_fit(X, Y, model_params=own)
    predictor.save(path := tmp_path / "a.ckpt")
    with pytest.raises(InputError, match="custom encoder"):
        plants_lightning.load(path)
    loaded = plants_lightning.load(path, state_encoder=Recurrent())
    pd.testing.assert_frame_equal(loaded.predict(X), predictor.predict(X))


def test_saving_keeps_an_earlier_file(classes, tmp_path):
    (tmp_path / "a.ckpt").write_text("earlier")
    classes.save(tmp_path / "a.ckpt")
    assert (tmp_path / "a-1.ckpt").read_text() == "earlier"
    with pytest.raises(InputError, match="is a folder"):
        classes.save(tmp_path)


def test_a_saved_fit_is_tested_and_resumed_on_the_command_line(tmp_path):
    TRAIN.to_csv(tmp_path / "a.csv", index=False)
    quick_fit(tmp_path / "a.csv", label_column="label").save(path := tmp_path / "a.ckpt")
    plants("test", "--ckpt_path", path)
    assert metrics_of(tmp_path)["test/answer_accuracy"] == 1
    assert (
        torch.load(fit_command(tmp_path / "runs", "--ckpt_path", path, steps=6))["global_step"] == 6
    )


def test_a_fit_may_start_from_a_checkpoint(classes, tmp_path):
    classes.save(path := tmp_path / "a.ckpt")
    reused = quick_fit(TRAIN, label_column="label", pretrained=path, max_steps=0, fine_tune=False)
    np.testing.assert_allclose(reused.embed(NEW), classes.embed(NEW), atol=1e-6)


def test_the_head_of_a_public_dataset_is_fitted_once_when_first_asked(tmp_path):
    root = miniature.write_uea(tmp_path / "uea")
    data = ["--data=UEADataModule", f"--data.name={miniature.UEA_NAME}", f"--data.root={root}"]
    checkpoint = fit_command(tmp_path / "runs", *data, "--fine_tune=false")
    predictor = plants_lightning.load(checkpoint)
    x = np.random.default_rng(0).normal(size=(3, 30, len(predictor.model.schema.channels)))
    answers = predictor.predict(x)
    root.rename(tmp_path / "gone")
    predictor.save(tmp_path / "a.ckpt")
    pd.testing.assert_frame_equal(plants_lightning.load(tmp_path / "a.ckpt").predict(x), answers)


def test_a_fit_follows_its_own_seed_alone():
    torch.manual_seed(5)
    before = torch.get_rng_state()
    first, same, other = (quick_fit(X, seed=seed).embed(X) for seed in (1, 1, 2))
    assert torch.equal(torch.get_rng_state(), before)
    assert first.equals(same) and not first.equals(other)


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (
            TRAIN,
            {"lable_column": "label"},
            "lable_column is no setting of fit. Did you mean label_",
        ),
        (TRAIN, {"label_column": "kind"}, "'kind'"),
        (TRAIN, {"label_column": "label", "horizons": 3}, "^horizons asks for forecasts"),
        (TRAIN, {"label_column": "label", "coverage": 0.5}, "coverage is no setting of the task"),
        (LOG, {"task": "forecasting"}, r"as in horizons=\[24, 48\]\."),
        (X, {"task": "classification"}, "Name their column with label_column"),
        (X, {"label_column": "label"}, "data is not a table"),
        (X.swapaxes(1, 2), {}, r"^data has shape .* Set layout to channels_last"),
        (X, {"y": Y[:5]}, "24"),
        (X, {"max_steps": -1}, "max_steps must be at least 0"),
        (X, {"max_steps": 2.5}, "max_steps must be of the type int"),
        (X, {"seed": None}, "seed must be of the type int"),
        (X, {"accelerator": "abacus"}, "accelerator='abacus' cannot be used"),
        (X, {"probe": AnomalyProbe}, "probe must be an instance"),
        (TRAIN, {"label_column": ["label"]}, "label_column must be of the type str"),
        (TRAIN, {"gaps": "skip"}, "gaps must be one of"),
        (X, {"model_params": {"deepness": 3}}, "deepness"),
        ("a.csv", {"y": Y}, "y is for arrays"),
        ("absent.csv", {}, "absent.csv"),
        (None, {}, "^data must"),
        (ArrayDataModule(X), {"batch_size": 4}, "batch_size is no setting beside"),
    ],
)
def test_bad_input_to_fit_names_the_argument(data, settings, message):
    with pytest.raises(InputError, match=message) as raised:
        quick_fit(data, **settings)
    assert "--" not in str(raised.value)


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (NEW.drop(columns="b"), {}, "'b'"),
        (NEW[:0], {}, "no rows"),
        (np.zeros((2, 30, 3)), {}, "3"),
        (NEW, {"coverage": 0.5}, "coverage is no setting"),
        (NEW, {"test_fraction": 0.5}, "test_fraction is no setting for new data"),
    ],
)
def test_bad_input_to_predict_names_the_argument(classes, data, settings, message):
    with pytest.raises(InputError, match=message) as raised:
        classes.predict(data, **settings)
    assert "--" not in str(raised.value)


def test_without_a_task_there_are_embeddings_alone():
    predictor = quick_fit(X)
    assert (predictor.task, predictor.embed(X).shape) == ("none", (24, 18))
    assert predictor.embed(X, pooling="none").index.names == ["id", "step"]
    with pytest.raises(InputError, match="call embed"):
        predictor.predict(X)


def test_remarks_name_arguments_too_but_only_for_python(caplog):
    frame = TRAIN.rename(columns={"label": "note"})
    with caplog.at_level(logging.INFO, "plants_lightning"):
        quick_fit(frame)
        assert "name it with label_column." in caplog.text and "--" not in caplog.text
        ArrayDataModule(frame).require("train")
        assert "name it with --data.label_column." in caplog.text


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("Set --data.other_step keep.", "Set other_step='keep'."),
        ("Or --data.cache true.", "Or cache=True."),
        ("Set --data.sample_rate 0.5 if so", "Set sample_rate=0.5 if so"),
        ("--data.decimal '.' or --data.layout to say", "decimal='.' or layout to say"),
        ("--probe.neighbours 0, or --trainer.max_steps", "neighbours=0, or max_steps"),
        ("The file a--b.csv", "The file a--b.csv"),
    ],
)
def test_flags_are_spelled_as_arguments(flags, arguments):
    with naming_arguments():
        assert for_caller(flags) == arguments
    assert for_caller(flags) == flags


@pytest.mark.parametrize(
    ("labelled", "fine_tune", "tuned"), [(6, None, False), (6, True, True), (18, None, True)]
)
def test_a_few_labels_among_many_series_are_not_fine_tuned_on(labelled, fine_tune, tuned, caplog):
    caplog.set_level("INFO", "plants_lightning")
    frame = cases(45, seed=0)[["id", "a", "label"]]
    frame["label"] = frame.label.where(frame.id < labelled)
    predictor = quick_fit(frame, label_column="label", test_fraction=0, fine_tune=fine_tune)
    assert ("as checked on" in predictor.head.summary) == tuned
    assert ("pass fine_tune=True" in caplog.text) == (not tuned)
    assert ("too few to calibrate" in caplog.text) == (labelled == 6)


def test_the_group_column_reaches_the_calibration():
    frame = cases(24, seed=0)[["id", "a", "label"]]
    frame["patient"] = frame.label  # so no class is ever seen in a second patient
    settings = {"label_column": "label", "group_column": "patient", "test_fraction": 0}
    predictor = quick_fit(frame, **settings)
    assert "too few to calibrate" in predictor.head.summary
    assert predictor.predict(frame[["id", "a"]]).filter(like="probability").max(axis=None) < 0.75
