"""The UEA (multivariate) and UCR (univariate) classification archives, and TSER for regression."""

from dataclasses import replace
from difflib import get_close_matches
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from plants_lightning.data import UNLABELLED, Schema, Split, numbered_channels
from plants_lightning.errors import DatasetNotFoundError, InputError, check_range

from ..base import Corpus, TimeSeriesDataModule
from ..readers.formats.archive import Archive, label_key, read_archive
from ..readers.formats.archive_cases import PADDED
from ..readers.label_values import default_target_names
from ..readers.notes import Notes
from .download import HOW_TO_DOWNLOAD, download_file
from .folders import data_root
from .reading import fixed_layout


class UEADataModule(TimeSeriesDataModule):
    """A set of the UEA, UCR or TSER archive, with its official train and test splits."""

    # The files of a Zenodo record are fixed: a new version gets a new number.
    url = "https://zenodo.org/records/{record}/files/{file}"

    def __init__(
        self,
        name: str,
        root: str | Path | None = None,
        download: bool = False,
        *,
        labels_per_class: int | None = None,
        **kwargs: Any,
    ) -> None:
        """
        Args:
            name: The dataset, such as BasicMotions, or any folder of the same layout.
            root: Holds <name>/<name>_TRAIN and <name>_TEST, as .ts or .arff. Unset, the sets
                that come with aeon are used, and then the cache folder.
            download: Download the dataset if it is not there.
            labels_per_class: Keep the labels of only so many training series of each class, the
                first in the file. Pretraining still uses every training series.
        """
        super().__init__(**kwargs)
        if labels_per_class is not None:
            check_range("labels_per_class", labels_per_class, 1)
        self.labels_per_class = labels_per_class
        self.name: str = name
        self.root, self.download = root, download

    def prepare_data(self) -> None:
        """Download whichever of the two files is absent, if that was asked for."""
        if not self.download or (self._find("TRAIN") and self._find("TEST")):
            return
        record = _archive_records().get(self.name)
        if record is None:
            return
        # The training file marks the dataset as present, so it comes last.
        for part in ("TEST", "TRAIN"):
            if not self._find(part):
                file = f"{self.name}_{part}.ts"
                download_file(self.url.format(record=record, file=file), self._folder / file)

    def read(self) -> Corpus:
        """Read the training file. The test file is read when it is first needed."""
        train = self._read("TRAIN")
        channels = numbered_channels(train.series[0].shape[1])
        schema = Schema("classification", channels, named=False, classes=train.classes)
        if train.targets is not None:
            schema = Schema(
                "regression", channels, named=False, target_names=default_target_names(1)
            )
        labelled = self._within_label_budget(self._split(train, schema), schema)
        return Corpus(schema, labelled, test=lambda: self._split(self._read("TEST"), schema))

    def _within_label_budget(self, train: Split, schema: Schema) -> Split:
        if self.labels_per_class is None:
            return train
        if not schema.classes:
            raise InputError(f"labels_per_class needs classes, and {self.name} has targets.")
        labels = np.array(train.labels)
        for index in range(len(schema.classes)):
            labels[np.flatnonzero(labels == index)[self.labels_per_class :]] = UNLABELLED
        return replace(train, labels=labels)

    @property
    def _folder(self) -> Path:
        return data_root(self.root, "uea") / self.name

    def _find(self, part: str) -> Path | None:
        first = _bundled(self.name) if self.root is None else self._folder
        folders = (first, self._folder, self._folder.parent)
        names = (f"{self.name}_{part}.ts", f"{self.name}_{part}.arff")
        paths = (folder / name for folder in folders for name in names)
        return next((path for path in paths if path.is_file()), None)

    @fixed_layout()
    def _read(self, part: str) -> Archive:
        path = self._find(part)
        if path is None:
            raise DatasetNotFoundError(
                f"{self.name}_{part}.ts (or .arff)", self._folder, self._remedy()
            )
        archive = read_archive(path)
        if archive.padded:
            Notes().warn(f"{path} {PADDED}")
        if archive.times:
            Notes().warn(
                f"The timestamps of {path} only order its steps. FileDataModule uses them."
            )
        if archive.labels is None and archive.targets is None:
            raise InputError(
                f"{path} has no class labels or targets. FileDataModule reads such files."
            )
        return archive

    def _remedy(self) -> str:
        known = _archive_records()
        if self.name not in known:
            names = {name.casefold(): name for name in known}
            close = [names[key] for key in get_close_matches(self.name.casefold(), names)]
            hint = f"Did you mean {' or '.join(close)}? " if close else ""
            return (
                f"{self.name!r} is not a UEA, UCR or TSER dataset. {hint}The names are listed at "
                "https://timeseriesclassification.com; a set of your own goes in that folder."
            )
        remedy = (
            f"Get it from https://zenodo.org/records/{known[self.name]} and put it in that "
            f"folder, {HOW_TO_DOWNLOAD}."
        )
        if _bundled(self.name).is_dir():
            remedy += " aeon comes with a copy: leave root unset to use it."
        return remedy

    def _split(self, archive: Archive, schema: Schema) -> Split:
        channels = archive.series[0].shape[1]
        if channels != len(schema.channels):
            raise InputError(
                f"The test file of {self.name} has {channels} channels and its training file "
                f"{len(schema.channels)}. Take both from the same release."
            )
        if (archive.targets is not None) != bool(schema.target_names):
            raise InputError(
                f"One file of {self.name} has classes and the other regression targets. Take "
                "both from the same release."
            )
        equal_lengths = len({len(values) for values in archive.series}) == 1
        series = np.stack(archive.series) if equal_lengths else archive.series
        if archive.targets is not None:
            return Split(series, archive.targets)
        return Split(series, self._class_indices(archive, schema))

    def _class_indices(self, archive: Archive, schema: Schema) -> np.ndarray:
        # The two files may order and spell their classes differently.
        indices: dict[str | float, int] = {label_key(c): i for i, c in enumerate(schema.classes)}
        indices.update({name: index for index, name in enumerate(schema.classes)})
        labels = []
        for label in archive.labels or ():
            index = indices.get(label, indices.get(label_key(label))) if label else UNLABELLED
            if index is None:
                raise InputError(
                    f"The test file of {self.name} has the class {label!r}, which the header of "
                    "its training file does not declare. Add it there."
                )
            labels.append(index)
        return np.array(labels, dtype=np.int64)


def _bundled(name: str) -> Path:
    return Path(str(files("aeon"))) / "datasets" / "data" / name


def _archive_records() -> dict[str, int]:
    from aeon.datasets.tsc_datasets import tsc_zenodo
    from aeon.datasets.tser_datasets import tsr_zenodo

    return tsr_zenodo | tsc_zenodo
