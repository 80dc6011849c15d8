"""A drawn table, saved in a drawn mix of forms, gives its values or a refusal with a flag."""

import csv
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from plants_lightning.errors import InputError
from tests.datamodules.readers.writers import Reading

SEEDS = range(150)
NAMES = ["flow", "Temp (°C)", "größe", "acc x", "load_1", "load_2", "p, mean"]
TIME_FORMS = {
    "none": lambda times: {},
    "iso": lambda times: {"time": times.strftime("%Y-%m-%dT%H:%M:%S")},
    "day first": lambda times: {"date": times.strftime("%d/%m/%Y %H:%M")},
    "twelve hours": lambda times: {"Timestamp": times.strftime("%m/%d/%Y %I:%M:%S %p")},
    "two columns": lambda t: {"Date": t.strftime("%d.%m.%Y"), "Time": t.strftime("%H:%M:%S")},
    "unix": lambda times: {"logged": times.astype("datetime64[s]").astype(int)},
    "parts": lambda t: {"year": t.year, "month": t.month, "day": t.day, "hour": t.hour},
}


class Drawn:
    """Series of random values, and the choices for saving them."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.channels = list(random.choice(NAMES, random.integers(1, 5), replace=False))
        self.digits = self.choose(0, 1, 2, 3, 5)
        shape = (self.choose(1, 1, 3), random.integers(24, 60), len(self.channels))
        scales = 10.0 ** random.integers(1, 5, len(self.channels))
        self.values = (random.normal(size=shape) * scales).round(self.digits)
        absent = random.random(shape) < self.choose(0, 0.05)
        absent[:, :, 0] = False  # a row without any value would be a blank line
        self.values[absent] = np.nan
        self.delimiter = self.choose(",", ",", ";", "\t", "|")
        self.decimal = self.choose(".", ",") if self.delimiter != "," else "."
        self.time_form = self.choose(*TIME_FORMS)

    def choose(self, *options):
        return options[self.random.integers(len(options))]

    def sometimes(self):
        return self.random.random() < 0.25

    def frame(self):
        count, steps, _ = self.values.shape
        start = pd.Timestamp("2023-01-01") + pd.Timedelta(days=self.random.integers(700))
        times = pd.DatetimeIndex(np.tile(pd.date_range(start, periods=steps, freq="h"), count))
        groups = [TIME_FORMS[self.time_form](times)]
        groups += [{name: self.values[..., i].ravel()} for i, name in enumerate(self.channels)]
        if count > 1:
            ids = np.repeat(np.arange(1, count + 1), steps)
            groups.append({self.choose("id", "subject", "unit_nr", "patient_id"): ids})
        if self.sometimes():
            groups.append({self.choose("No", "Line", "index"): np.arange(1, len(times) + 1)})
        if self.sometimes():
            groups.append({"comment": ["fine"] * len(times)})
        shuffled = [groups[index] for index in self.random.permutation(len(groups))]
        return pd.DataFrame({name: cells for group in shuffled for name, cells in group.items()})

    def text(self, frame):
        missing = self.choose("", "NaN", "NA", "null", "?")
        for name in self.channels:
            spelled = [missing if np.isnan(x) else f"{x:.{self.digits}f}" for x in frame[name]]
            frame[name] = [cell.replace(".", self.decimal) for cell in spelled]
        rows = [list(frame.columns), *frame.to_numpy().tolist()]
        if self.sometimes():
            rows = [[*row, ""] for row in rows]
        if self.sometimes():
            rows = [["Export of a logger"], ["Serial", "A17"], [], *rows]
        if self.sometimes():
            rows += [[], []]
        text, quoting = io.StringIO(), self.choose(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
        ending = self.choose("\n", "\r\n", "\r")
        csv.writer(
            text, delimiter=self.delimiter, quoting=quoting, lineterminator=ending
        ).writerows(rows)
        return text.getvalue().encode(self.choose("utf-8", "utf-8-sig", "utf-16", "cp1252"))

    def save(self, folder):
        frame, kind = (
            self.frame(),
            self.choose("csv", "csv", "csv", "csv.gz", "zip", "parquet", "xlsx"),
        )
        path = folder / f"table.{kind}"
        if kind == "parquet":
            frame.to_parquet(path)
        elif kind == "xlsx":
            frame.to_excel(path, index=self.sometimes(), startrow=self.choose(0, 2))
        elif kind == "zip":
            with zipfile.ZipFile(path, "w") as archive:
                archive.writestr("table.txt", self.text(frame))
        else:
            path.write_bytes(gzip.compress(self.text(frame)) if "gz" in kind else self.text(frame))
        return path

    def answers(self):
        """What a user who knows the file would give to each flag that a refusal may name."""
        return {"decimal": self.decimal, "dayfirst": self.time_form != "twelve hours"}


def read_with_answers(path, answers):
    try:
        return Reading(path)
    except InputError as error:
        asked = {name: value for name, value in answers.items() if f"--data.{name}" in str(error)}
        if not asked:
            raise
    return Reading(path, **answers)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_values_come_back(tmp_path, seed):
    drawn = Drawn(seed)
    read = read_with_answers(drawn.save(tmp_path), drawn.answers())
    assert sorted(read.channels) == sorted(drawn.channels)
    order = [drawn.channels.index(name) for name in read.channels]
    assert_allclose(read.series, drawn.values[..., order], rtol=1e-6)
    assert drawn.time_form == "none" or read.step == 3600
