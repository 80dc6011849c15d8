"""Tiny datasets in the layouts of the real ones. Each function returns the root to pass on.

Classes differ in period and amplitude, so a few steps of training can tell them apart.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

UEA_NAME = "Waves"
UEA_CLASSES = ("Slow", "Banana", "fast")
ETT_ARGUMENTS = {"split_steps": [600, 200, 200], "horizons": [4, 12]}
ETT_CHANNELS = ("HUFL", "HULL", "MUFL", "MULL", "LUFL", "LULL", "OT")
LEADS = ("I", "II", "III", "AVR", "AVL", "AVF", "V1", "V2", "V3", "V4", "V5", "V6")
ACTIVITIES = (
    *("WALKING", "WALKING_UPSTAIRS", "WALKING_DOWNSTAIRS", "SITTING", "STANDING", "LAYING"),
    *("STAND_TO_SIT", "SIT_TO_STAND", "SIT_TO_LIE", "LIE_TO_SIT", "STAND_TO_LIE", "LIE_TO_STAND"),
)
SCP_STATEMENTS = """\
,description,diagnostic,form,rhythm,diagnostic_class,diagnostic_subclass
NDT,non-diagnostic T abnormalities,1.0,1.0,,STTC,STTC
NORM,normal ECG,1.0,,,NORM,NORM
IMI,inferior myocardial infarction,1.0,,,MI,IMI
ASMI,anteroseptal myocardial infarction,1.0,,,MI,AMI
PVC,ventricular premature complex,,1.0,,,
SR,sinus rhythm,,,1.0,,
AFIB,atrial fibrillation,,,1.0,,
"""
SCP_CODES = (
    {"NORM": 100.0, "SR": 0.0},
    {"IMI": 50.0, "PVC": 0.0, "AFIB": 0.0},
    {"NDT": 100.0, "ASMI": 15.0, "SR": 0.0},
    {"PVC": 100.0, "AFIB": 100.0},
)


def wave(kind, steps, channels, generator):
    """(steps, channels) noisy sines whose period and amplitude follow `kind`."""
    phases = generator.uniform(0, 2 * np.pi, channels)
    angles = 2 * np.pi * np.arange(steps)[:, None] * (kind + 1) / 24 + phases
    return (1 + kind / 2) * np.sin(angles) + generator.normal(0, 0.05, (steps, channels))


def write_uea(root, name=UEA_NAME, suffix=".ts", cases=18, steps=48, channels=2):
    generator = np.random.default_rng(0)
    if suffix == ".ts":
        header = [f"@problemName {name}", "@timeStamps false", "@equalLength true"]
        header += [f"@univariate {str(channels == 1).lower()}"]
        header += [f"@classLabel true {' '.join(UEA_CLASSES)}"]
    else:
        header = [f"@relation {name}", "@attribute series relational"]
        header += [f"@attribute t{step} numeric" for step in range(steps)]
        header += ["@end series", f"@attribute class {{{','.join(UEA_CLASSES)}}}"]
    for part in ("TRAIN", "TEST"):
        lines = [*header, "@data"]
        for case in range(cases):
            values, label = wave(case % 3, steps, channels, generator), UEA_CLASSES[case % 3]
            texts = [",".join(f"{value:.4f}" for value in channel) for channel in values.T]
            if suffix == ".ts":
                lines.append(":".join([*texts, label]))
            else:
                lines.append("'" + "\\n".join(texts) + f"',{label}")
        _write(Path(root) / name / f"{name}_{part}{suffix}", "\n".join(lines) + "\n")
    return Path(root)


def write_ptbxl(root, records=40, seconds=1, rates=(100,)):
    """Record n has the codes SCP_CODES[(n - 1) % 4]; each run of four shares a fold."""
    root, generator, rows = Path(root), np.random.default_rng(0), []
    for index in range(records):
        files = {
            100: f"records100/00000/{index + 1:05d}_lr",
            500: f"records500/00000/{index + 1:05d}_hr",
        }
        for rate in rates:
            write_record(root / files[rate], wave(index % 4, seconds * rate, 12, generator), rate)
        rows.append((index + 1, 100.0 + index, SCP_CODES[index % 4], index // 4 % 10 + 1))
        rows[-1] += (files[100], files[500])
    columns = ["ecg_id", "patient_id", "scp_codes", "strat_fold", "filename_lr", "filename_hr"]
    _write_table(root / "ptbxl_database.csv", pd.DataFrame(rows, columns=columns))
    _write(root / "scp_statements.csv", SCP_STATEMENTS)
    return root


def write_record(path, millivolts, rate=100):
    """One WFDB record as PTB-XL stores it: 16 bits, 1000 units to the millivolt."""
    steps, channels = millivolts.shape
    lines = [f"{path.name} {channels} {rate} {steps}"]
    lines += [f"{path.name}.dat 16 1000.0(0)/mV 16 0 0 0 0 {lead}" for lead in LEADS[:channels]]
    _write(Path(f"{path}.hea"), "\n".join(lines) + "\n")
    np.round(millivolts * 1000).astype("<i2").tofile(f"{path}.dat")
    return path


def write_ett(root, name="ETTh1", steps=1050):
    """Read it with `ETTDataModule(name, root, **ETT_ARGUMENTS)`."""
    values = 10 + np.arange(7) + wave(0, steps, 7, np.random.default_rng(0))
    table = pd.DataFrame(values.round(3), columns=ETT_CHANNELS)
    step = "1h" if name.startswith("ETTh") else "15min"
    table.insert(0, "date", pd.date_range("2016-07-01", periods=steps, freq=step))
    _write_table(Path(root) / f"{name}.csv", table)
    return Path(root)


def write_nab(root, steps=900):
    """Two real series and an artificial one, each with a spike three quarters through."""
    root, generator, windows = Path(root), np.random.default_rng(0), {}
    times = pd.date_range("2014-04-13", periods=steps, freq="5min")
    for file in ("artificialWithAnomaly/art.csv", "realTraffic/speed.csv", "realTweets/volume.csv"):
        values, flags = _spiked(steps, generator)
        _write_table(root / "data" / file, pd.DataFrame({"timestamp": times, "value": values}))
        windows[file] = [[f"{time}.000000" for time in times[flags == 1][[0, -1]]]]
    _write(root / "labels" / "combined_windows.json", json.dumps(windows, indent=4))
    return root


def write_yahoo(root, steps=400):
    """A series in each benchmark, with a spike three quarters through. A2's has a steep trend."""
    folder, generator = Path(root), np.random.default_rng(0)
    counter = np.arange(steps)
    seconds = 1416726000 + 3600 * counter
    for file, times, slope in (
        ("A1Benchmark/real_1", counter + 1, 0),
        ("A2Benchmark/synthetic_1", seconds, 0.5),
    ):
        values, flags = _spiked(steps, generator)
        table = {"timestamp": times, "value": values + slope * counter, "is_anomaly": flags}
        _write_table(folder / f"{file}.csv", pd.DataFrame(table))
    for benchmark in ("A3Benchmark", "A4Benchmark"):
        values, flags = _spiked(steps, generator)
        table = pd.DataFrame({"timestamps": seconds, "value": values, "anomaly": flags})
        table[["changepoint", "trend", "noise"]] = 0
        table[["seasonality1", "seasonality2", "seasonality3"]] = 0
        _write_table(folder / benchmark / f"{benchmark}-TS1.csv", table)
        _write_table(folder / benchmark / f"{benchmark}_all.csv", table.drop(columns="value"))
    return folder


def write_tsb_ad(root, steps=400, widths=(1, 1)):
    """A series of each width, normal for 150 steps, with a spike three quarters through."""
    generator = np.random.default_rng(0)
    for number, width in enumerate(widths, 1):
        values, flags = _spiked(steps, generator)
        table = pd.DataFrame({channel: values * (channel + 1) for channel in range(width)})
        name = f"00{number}_WSD_id_{number}_WebService_tr_150_1st_300.csv"
        _write_table(Path(root) / "TSB-AD-U" / name, table.assign(Label=flags))
    return Path(root)


def write_skab(root, steps=640):
    """Two recordings of SKAB's eight channels, with a spike three quarters through."""
    generator = np.random.default_rng(0)
    channels = ["Accelerometer1RMS", "Accelerometer2RMS", "Current", "Pressure", "Temperature"]
    channels += ["Thermocouple", "Voltage", "Volume Flow RateRMS"]
    for name in ("other/1", "valve1/0"):
        table = {"datetime": pd.date_range("2020-03-09", periods=steps, freq="s")}
        for channel in channels:
            table[channel], flags = _spiked(steps, generator)
        table |= {"anomaly": flags.astype(float), "changepoint": 0.0}
        _write(Path(root) / f"{name}.csv", pd.DataFrame(table).to_csv(sep=";", index=False))
    return Path(root)


def write_hapt(root, subjects=(1, 2, 3, 4, 5), segment=100):
    """An experiment each: activities 1, 7, 4 and 5, with 10 unlabelled steps at both ends."""
    root, generator, segments = Path(root), np.random.default_rng(0), []
    for experiment, subject in enumerate(subjects, 1):
        pieces = [np.zeros((10, 6))]
        for kind, activity in enumerate((1, 7, 4, 5)):
            pieces.append(wave(kind, segment, 6, generator) + kind)
            first = 11 + kind * segment
            segments.append((experiment, subject, activity, first, first + segment - 1))
        values = np.concatenate([*pieces, pieces[0]])
        name = f"exp{experiment:02d}_user{subject:02d}.txt"
        _write_numbers(root / "RawData" / f"acc_{name}", values[:, :3])
        _write_numbers(root / "RawData" / f"gyro_{name}", values[:, 3:])
    _write_numbers(root / "RawData" / "labels.txt", segments, "%d")
    _write_names(root / "activity_labels.txt", [name.ljust(18) for name in ACTIVITIES])
    return root


def write_uci_har(root, windows=15, window=16):
    """Subjects 1, 3 and 5 train, 2 and 4 test; each has `windows` rows of three activities."""
    root, generator, half = Path(root), np.random.default_rng(0), window // 2
    signals = [
        f"{kind}_{axis}" for kind in ("body_acc", "body_gyro", "total_acc") for axis in "xyz"
    ]
    for part, subjects in (("train", (1, 3, 5)), ("test", (2, 4))):
        rows, cuts = [], []
        for subject in subjects:
            for kind, activity in enumerate((5, 4, 1)):
                bout = wave(kind, half * (windows + 1), 9, generator) + kind
                cuts += [bout[half * index :][:window] for index in range(windows)]
                rows += [(subject, activity)] * windows
        rows, cuts, folder = np.array(rows), np.array(cuts), root / part
        _write_numbers(folder / f"subject_{part}.txt", rows[:, 0], "%d")
        _write_numbers(folder / f"y_{part}.txt", rows[:, 1], "%d")
        features = np.hstack([cuts.mean(axis=1)[:, :2], cuts.std(axis=1)[:, :2]])
        _write_numbers(folder / f"X_{part}.txt", features, "%15.7e")
        for channel, name in enumerate(signals):
            path = folder / "Inertial Signals" / f"{name}_{part}.txt"
            _write_numbers(path, cuts[..., channel], "%15.7e")
    _write_names(root / "features.txt", ["mean()-X", "mean()-Y", "bands()-1,8", "bands()-1,8"])
    _write_names(root / "activity_labels.txt", ACTIVITIES[:6])
    return root


def _spiked(steps, generator):
    values = 50 + wave(0, steps, 1, generator)[:, 0] + generator.normal(0, 0.5, steps)
    flags = np.zeros(steps, dtype=int)
    flags[3 * steps // 4 :][:5] = 1
    return (values + 12 * flags).round(3), flags


def _write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


def _write_table(path, table):
    _write(path, table.to_csv(index=False, lineterminator="\n"))


def _write_names(path, names):
    _write(path, "".join(f"{number} {name}\n" for number, name in enumerate(names, 1)))


def _write_numbers(path, values, form="%.5f"):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, values, fmt=form)
