"""Large made-up datasets, for measuring time and memory."""

from pathlib import Path

import numpy as np
import pandas as pd

LEADS = ("I", "II", "III", "AVR", "AVL", "AVF", "V1", "V2", "V3", "V4", "V5", "V6")
_STATEMENTS = 44  # PTB-XL's diagnostic ones


def write_ptbxl(root: Path, records: int, rate: int) -> None:
    """Records of ten seconds in PTB-XL's layout, with labels from common to very rare.

    Each label adds a faint wave of its own to noisy beats, so that it can be learned.
    """
    generator = np.random.default_rng(0)
    codes = np.array([f"S{number}" for number in range(_STATEMENTS)])
    shares = 0.45 / np.arange(1, _STATEMENTS + 1) ** 1.3
    patterns = generator.normal(0, 0.03, (_STATEMENTS, len(LEADS)))
    seconds = np.arange(10 * rate) / rate
    (root / f"records{rate}").mkdir(parents=True)
    rows = []
    for number in range(records):
        present = generator.random(_STATEMENTS) < shares
        present[0] |= not present.any()
        phase = 2 * np.pi * (generator.uniform(0.8, 1.6) * seconds + generator.random())
        values = np.outer(np.exp(20 * (np.cos(phase) - 1)), generator.normal(0, 1, len(LEADS)))
        values += np.sin(np.outer(phase, 2 + np.flatnonzero(present) % 12)) @ patterns[present]
        values += 0.1 * generator.standard_normal(values.shape, np.float32)
        name = f"records{rate}/{number:05d}"
        write_record(root / name, values, rate)
        labels = str(dict.fromkeys(codes[present].tolist(), 100.0))
        rows.append((number + 1, labels, number % 10 + 1, name, name))
    columns = ["ecg_id", "scp_codes", "strat_fold", "filename_lr", "filename_hr"]
    pd.DataFrame(rows, columns=columns).to_csv(root / "ptbxl_database.csv", index=False)
    pd.DataFrame({"diagnostic": 1.0}, index=codes).to_csv(root / "scp_statements.csv")


def write_record(path: Path, millivolts: np.ndarray, rate: int) -> None:
    """One WFDB record of (time, leads), in 16 bits."""
    lines = [f"{path.name} {len(LEADS)} {rate} {len(millivolts)}"]
    lines += [f"{path.name}.dat 16 1000.0(0)/mV 16 0 0 0 0 {lead}" for lead in LEADS]
    path.with_suffix(".hea").write_text("\n".join(lines) + "\n")
    np.round(millivolts * 1000).astype("<i2").tofile(path.with_suffix(".dat"))


def daily_sales(count: int, days: int) -> pd.DataFrame:
    """Rows of id, date and y: counts, each with its own level, week and trend."""
    generator, time = np.random.default_rng(0), np.arange(days)
    level, swing, phase = generator.lognormal(3, 1, (count, 1)), *generator.random((2, count, 1))
    week = 0.3 * swing * np.sin(2 * np.pi * (time / 7 + phase))
    rate = level * (1 + week + generator.normal(0, 0.003, (count, 1)) * time)
    keys = {"id": range(count), "date": pd.date_range("2024-01-01", periods=days)}
    rows = pd.MultiIndex.from_product(list(keys.values()), names=list(keys)).to_frame(index=False)
    return rows.assign(y=generator.poisson(rate.clip(0)).ravel())


def write_recordings(folder: Path, files: int) -> None:
    """Parquet files of 100,000 steps of 8 channels: 3.2 MB each."""
    generator = np.random.default_rng(0)
    folder.mkdir(parents=True)
    steps = np.arange(100_000, dtype=np.float32)[:, None]
    for number in range(files):
        values = np.sin(steps / generator.uniform(5, 50, 8).astype(np.float32))
        values += 0.3 * generator.standard_normal(values.shape, np.float32)
        table = pd.DataFrame(values, columns=list("abcdefgh"))
        table.to_parquet(folder / f"{number}.parquet", use_dictionary=False, compression=None)
