"""Writing small files of the binary formats, and reading any file as a user would."""

import edfio
import h5py
import numpy as np

from plants_lightning.datamodules import FileDataModule


def write_edf(path, signals, seconds=1, annotations=None, unit="uV"):
    """Values must be multiples of 0.25 within 100, which the file then holds exactly."""
    is_bdf = path.suffix == ".bdf"
    file, signal = (edfio.Bdf, edfio.BdfSignal) if is_bdf else (edfio.Edf, edfio.EdfSignal)
    ranges = {"physical_range": (-100, 100), "digital_range": (-400, 400)}
    written = [
        signal(
            np.asarray(x, float), len(x) / seconds, label=name, physical_dimension=unit, **ranges
        )
        for name, x in signals.items()
    ]
    marks = annotations and [edfio.EdfAnnotation(*mark) for mark in annotations]
    file(written, annotations=marks).write(path)
    return path


def write_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file[name] = array
    return path


class Reading:
    """All the series of a path, with their schema and the warnings as one text."""

    def __init__(self, path, expected=None, **options):
        self.data = FileDataModule(path, **options)
        self.data.expect(expected)
        self.schema, self.split = self.data.schema, self.data.require("predict")
        self.series, self.values = self.split.series, self.split.series[0]
        self.channels, self.ids = self.schema.channels, self.split.ids
        self.warnings = "\n".join(self.data.notes.warnings())

    @property
    def step(self):
        return self.schema.time_step.size

    @property
    def labels(self):
        """By name, with None for an unknown one."""
        names = np.array([*self.schema.classes, None])
        return [np.asarray(names[label]).tolist() for label in self.split.labels]


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).round(3)


def lines(rows, delimiter=",", end=""):
    return "".join(delimiter.join(map(str, row)) + end + "\n" for row in rows)
