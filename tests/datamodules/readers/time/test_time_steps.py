import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from plants_lightning.data import Schema
from plants_lightning.data.time_step import TimeStep
from plants_lightning.datamodules import FileDataModule
from plants_lightning.errors import InputError
from tests.miniature import write_record

HOUR, QUARTER, DAY = TimeStep(3600), TimeStep(900), TimeStep(86_400)
NAN = np.nan
COUNT = np.arange(200)


def every(step, rows=48, start="2024-01-01"):
    return pd.date_range(start, periods=rows, freq=step)


def frame(times, column="time", **others):
    return pd.DataFrame({column: times, "a": np.arange(len(times)), **others})


def table(times, column="time", **others):
    return frame(times, column, **others).to_csv(index=False)


def panel(**series):
    return pd.concat(frame(times, id=name) for name, times in series.items()).to_csv(index=False)


def model(step, task="none"):
    return Schema(task, ("a",), recording=True, time_step=step)


def values(module, index=0):
    return module.split("predict").series[index][:, 0]


def jittered(times, share, seed=0):
    return times + np.random.default_rng(seed).uniform(-share, share, len(times)) * times[1]


def sparse(days, share, seed=0):
    return every("D", days)[np.random.default_rng(seed).random(days) < share]


STEPS = {
    "dates": (table(every("15min")), QUARTER),
    "gaps": (table(sparse(300, 0.6)), DAY),
    "weekdays": (table(every("B")), DAY),
    "clock changes": (table(every("D", 12, "2024-03-25").tz_localize("Europe/Paris")), DAY),
    "quarters": (table(every("QE")), TimeStep(3, "months")),
    "years": (table(1990 + COUNT[:20], "year"), TimeStep(12, "months")),
    "times of day": (table(every("5s").strftime("%H:%M:%S")), TimeStep(5)),
    "unix seconds": (table(1_700_000_000 + 900 * COUNT), QUARTER),
    "unix nanoseconds": (table(17 * 10**17 + 10**7 * COUNT), TimeStep(0.01)),
    "unit in the name": (table(20 * COUNT, "time_ms"), TimeStep(0.02)),
    "unit in brackets": (table(15 * COUNT, "Time (min)"), QUARTER),
    "unit in a row": (table(20 * COUNT).replace("\n", "\n[ms],[kW]\n", 1), TimeStep(0.02)),
    "jitter": (table(jittered(0.02 * COUNT, 0.3), "time [s]"), TimeStep(0.02)),
    "rounding": (table(np.round(COUNT / 0.36), "time_ms"), TimeStep(0.00277777778)),
    "no unit": (table(0.5 * COUNT, "times"), TimeStep(0.5, "numbers")),
    "many short series": (panel(**dict.fromkeys("pqrs", every("h", 4))), HOUR),
    "too short": (table(every("h", 4)), None),
    "irregular": (table(np.cumsum(np.random.default_rng(0).exponential(size=99))), None),
    "hidden by gaps": (table(sparse(300, 0.2)), None),
    "no times": ("a\n1\n2\n", None),
}


@pytest.mark.parametrize(("content", "step"), STEPS.values(), ids=STEPS)
def test_the_step_of_a_file(load, content, step):
    schema = load(content).schema
    assert schema.time_step == step
    assert load(content, schema).schema == schema


def test_steps_of_binary_formats(tmp_path):
    frame(pd.to_timedelta(COUNT, "min")).to_parquet(tmp_path / "x.parquet")
    np.savez(tmp_path / "x.npz", x=np.ones(48), times=every("MS").to_numpy().astype("M8[M]"))
    write_record(tmp_path / "x", np.ones((50, 1)), rate=250)
    steps = [FileDataModule(tmp_path / f"x.{end}").schema.time_step for end in ("parquet", "npz")]
    assert steps == [TimeStep(60), TimeStep(1, "months")]
    assert FileDataModule(tmp_path / "x.hea").schema.time_step == TimeStep(0.004)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (every("15min"), r"15 minutes, .* 1 hour\. To resample.*mean.*sum.*first.*keep"),
        (every("15min", 3), "15 minutes"),
        (every("25min"), r"25 minutes, .* mean \(for levels\) or first"),
        (every("2h"), r"2 hours, .* 1 hour\. Give data with a step of 1 hour.*keep"),
        (every("MS"), "1 month"),
        (1_700_000_000 + 60 * COUNT, "1 minute"),
        (1.7e9 + np.cumsum(np.random.default_rng(0).exponential(60, 99)), "about"),
        (every("h", 900).append(every("15min", 20, "2024-02-08")), "15 minutes from 2024-02-08"),
    ],
)
def test_another_step_is_refused_or_kept_on_request(load, caplog, times, message):
    with pytest.raises(InputError, match=message):
        load(table(times), model(HOUR))
    kept = load(table(times), model(HOUR), other_step="keep", gaps="keep")
    assert_array_equal(values(kept), np.arange(len(times)))
    assert "kept as they are" in caplog.text


@pytest.mark.parametrize(
    ("content", "step"),
    [
        (table(every("2h", 4)), HOUR),  # these may be gaps
        (table(sparse(300, 0.2)), DAY),
        (table(COUNT), TimeStep(0.5, "numbers")),  # this may be a row counter
        (table(0.5 * COUNT), TimeStep(1, "numbers")),
        (table(20 * COUNT), TimeStep(0.02)),
        (table(COUNT / 256, "time_s"), TimeStep(1 / 250)),
        (panel(p=every("h"), q=every("3h", 3)), None),
    ],
)
def test_doubt_is_a_warning(load, caplog, content, step):
    module = load(content, model(step) if step else None)
    assert len(values(module)) == content.count("\n") - 1 - 3 * (step is None)
    assert "taken as steps of" in caplog.text or "kept as they are" in caplog.text


def test_the_same_step_in_another_spelling_passes_quietly(load, caplog):
    for content in (table(every("h")), table(17 * 10**11 + 3_600_000 * COUNT), "a\n1\n2\n"):
        load(content, model(HOUR))
    load(table(0.02 * COUNT), model(TimeStep(0.02)))
    assert not caplog.text


def test_jitter_and_sparse_sales_are_no_mixture(load):
    shaky = {f"s{n}": jittered(0.02 * COUNT[:12], 0.2, n) for n in range(100)}
    assert load(panel(**shaky)).schema.time_step.size == pytest.approx(0.02, rel=0.01)
    sales = {f"s{n}": sparse(60, 0.15 + n / 100, n) for n in range(85)}
    assert load(panel(**sales)).schema.time_step == DAY


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("mean", [0.5, 3.5, 23 / 3, 11.5]),
        ("sum", [NAN, 14, NAN, 46]),
        ("first", [NAN, 2, 6, 10]),
    ],
)
def test_resampling(load, caplog, method, expected):
    rows = frame(every("15min", 14, "2024-01-01 00:30"), anomaly=COUNT[:14] == 4).drop(7)
    module = load(rows.to_csv(index=False), model(HOUR, "anomaly"), other_step=method)
    data = module.split("predict")
    assert_allclose(values(module), expected)
    assert_array_equal(data.times[0], every("h", 4).to_numpy())
    assert data.labels[0].tolist() == [0, method != "first", 0, 0]
    assert "resampled to 1 hour" in caplog.text


@pytest.mark.parametrize(
    ("times", "step", "sums", "second"),
    [
        (every("D", 60), TimeStep(1, "months"), [31, 29], np.datetime64("2024-02-01")),
        (every("ME", 12), TimeStep(3, "months"), [3] * 4, np.datetime64("2024-04-01")),
        (every("D", 14), TimeStep(7 * 86_400), [7, 7], np.datetime64("2024-01-08")),
        (0.3 + 0.02 * COUNT[:15], TimeStep(0.1, "numbers"), [5] * 3, pytest.approx(0.4)),
        (17 * 10**17 + 10**7 * COUNT[:10], TimeStep(0.05), [5, 5], 17 * 10**17 + 5 * 10**7),
    ],
)
def test_sums_follow_the_calendar_and_the_clock(load, times, step, sums, second):
    module = load(table(times, a=1), model(step), other_step="sum")
    assert values(module).tolist() == sums
    assert module.split("predict").times[0][1] == second


def test_gaps_between_resampled_events(load):
    seconds = np.array([0, 7, 50, 61, 400, 3599, 7300, 7301]) + 1_700_002_800
    module = load(table(seconds), model(HOUR), other_step="mean")
    assert_array_equal(values(module), [2.5, NAN, 6.5])
    seconds[-1] += 10**7
    with pytest.raises(InputError, match=r"--data\.gaps keep"):
        load(table(seconds), model(HOUR), other_step="mean")
    module = load(table(seconds), model(HOUR), other_step="mean", gaps="keep")
    assert_array_equal(values(module), [2.5, 6, 7])


@pytest.mark.parametrize(("step", "method"), [("2h", "mean"), ("25min", "sum")])
def test_what_cannot_be_resampled(load, step, method):
    with pytest.raises(InputError, match=f"other_step {method} cannot"):
        load(table(every(step)), model(HOUR), other_step=method)


@pytest.mark.parametrize("form", ["csv", "parquet", "panel", "npz"])
def test_series_that_mix_steps(tmp_path, form):
    series = {"fast": every("15min"), "slow": every("h", 12)}
    for name, times in series.items():
        if form == "npz":
            np.savez(tmp_path / name, x=np.arange(len(times)), times=times.to_numpy())
        elif form != "panel":
            getattr(frame(times), f"to_{form}")(tmp_path / f"{name}.{form}", index=False)
    if form == "panel":
        (tmp_path / "both.csv").write_text(panel(**series))
    with pytest.raises(InputError, match="15 minutes in series 'fast', and 1 hour in series 'slow"):
        FileDataModule(tmp_path).setup("fit")
    merged = FileDataModule(tmp_path, other_step="mean")
    assert merged.schema.time_step == HOUR
    assert_array_equal([values(merged), values(merged, 1)], [COUNT[:12] * 4 + 1.5, COUNT[:12]])
    kept = FileDataModule(tmp_path, other_step="keep")
    assert kept.schema.time_step is None and len(values(kept)) == 48


def test_a_model_without_a_step_still_takes_a_mixture(load, caplog):
    assert len(values(load(panel(p=every("15min"), q=every("h")), model(None)))) == 48
    assert "mixes time steps" in caplog.text


def test_a_series_whose_step_changes_from_file_to_file(write, tmp_path):
    write(table(every("h", 24), id="p", a=4), "monday.csv")
    write(table(every("15min", 96, "2024-01-02"), id="p", a=1), "tuesday.csv")
    with pytest.raises(InputError, match="mixes time steps"):
        FileDataModule(tmp_path).setup("fit")
    assert values(FileDataModule(tmp_path, other_step="sum")).tolist() == [4] * 48


def test_records_that_mix_rates(tmp_path):
    write_record(tmp_path / "high", COUNT[:, None] / 100, rate=500)
    write_record(tmp_path / "low", COUNT[:40, None] / 20, rate=100)
    with pytest.raises(InputError, match=r"500 Hz.*100 Hz"):
        FileDataModule(tmp_path).setup("fit")
    module = FileDataModule(tmp_path, other_step="first")
    assert_allclose(values(module), values(module, 1))


@pytest.mark.parametrize("trained_on", [None, model(None)])
def test_test_data_must_have_the_step_of_the_training_data(write, trained_on):
    paths = write(table(every("h"))), write(table(every("15min", start="2024-01-03")), "test.csv")
    module = FileDataModule(*paths, horizons=2)
    module.expect(trained_on, channels_only=True)
    with pytest.raises(InputError, match=r"test\.csv has a time step of 15 minutes"):
        module.split("test")
    test = FileDataModule(*paths, horizons=2, other_step="first").split("test")
    assert_array_equal(test.series[0][48:, 0], np.arange(0, 48, 4))
