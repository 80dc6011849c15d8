"""PTB-XL: 12-lead ECGs of ten seconds, each with several labels."""

import logging
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from plants_lightning.data import Schema, Split
from plants_lightning.data.time_step import TimeStep
from plants_lightning.errors import DatasetNotFoundError, InputError, check_choice, check_range
from plants_lightning.storage.files import cache_folder

from ..base import Corpus, TimeSeriesDataModule
from . import releases
from .download import HOW_TO_DOWNLOAD, download_folder
from .folders import data_root, find_folder
from .ptbxl_labels import (
    DATABASE,
    FILE_COLUMNS,
    FOLDS,
    STATEMENTS,
    TASKS,
    Catalogue,
    read_catalogue,
)
from .record_cache import MappedSeries, RecordCache

log = logging.getLogger(__name__)

_VAL_FOLD = 9
_HELD_OUT_SHARE = 0.2


class PTBXLDataModule(TimeSeriesDataModule):
    """PTB-XL 1.0.1 to 1.0.3, in millivolts, read through a memory-mapped cache."""

    url = releases.PTBXL.url

    def __init__(
        self,
        root: str | Path | None = None,
        task: Literal[
            "diagnostic", "form", "rhythm", "subclass", "superclass", "all"
        ] = "diagnostic",
        test_folds: Sequence[int] = (10,),
        val_folds: Sequence[int] | None = None,
        sampling_rate: Literal[100, 500] = 100,
        split: Literal["folds", "random"] = "folds",
        split_seed: int = 0,
        skip_missing: bool = False,
        cache_dir: str | Path | None = None,
        download: bool = False,
        **kwargs: Any,
    ) -> None:
        """
        Args:
            root: Holds ptbxl_database.csv and the records. Unset, the cache folder.
            task: Which statements are the labels. Records with none of them only pretrain,
                and only if they are in a training fold.
            test_folds: Official folds to test on, from 1 to 10.
            val_folds: Folds to validate on. Unset, fold 9 unless it is a test fold.
            sampling_rate: Samples per second.
            split: The official folds, which keep each patient on one side, or the paper's
                random 64/16/20 split of records, which does not.
            split_seed: Seed of the random split.
            skip_missing: Drop records whose files are absent, instead of stopping.
            cache_dir: Where the signal cache goes. Unset, the cache folder.
            download: Download the dataset (1.8 GB) if it is not there.
        """
        super().__init__(**kwargs)
        check_choice("task", task, TASKS)
        check_choice("sampling_rate", sampling_rate, FILE_COLUMNS)
        check_choice("split", split, ("folds", "random"))
        check_range("split_seed", split_seed, 0)
        if split == "random" and (tuple(test_folds) != (10,) or val_folds is not None):
            raise InputError("The random split uses no folds. Unset test_folds and val_folds.")
        if val_folds is None:
            val_folds = () if _VAL_FOLD in test_folds else (_VAL_FOLD,)
        for fold in (*test_folds, *val_folds):
            check_choice("Each of test_folds and val_folds", fold, FOLDS)
        if both := set(test_folds) & set(val_folds):
            raise InputError(f"Fold {min(both)} is in both test_folds and val_folds. Keep one.")
        self.root, self.task, self.sampling_rate = root, task, sampling_rate
        self.test_folds, self.val_folds = tuple(test_folds), tuple(val_folds)
        self.split_by, self.split_seed = split, split_seed
        self.skip_missing, self.cache_dir, self.download = skip_missing, cache_dir, download

    def prepare_data(self) -> None:
        """Download the dataset if that was asked for, and build the cache of its signals."""
        if self.download:
            folder = data_root(self.root, "ptb-xl") / "ptb-xl"
            download_folder(self.url, folder, self._is_whole, releases.PTBXL)
        self._cache.build()

    def read(self) -> Corpus:
        """The records, split for the task. Their signals stay on disk until indexed."""
        catalogue, cache = self._catalogue, self._cache
        labelled = catalogue.labels[self._on_disk].any(axis=1)
        usable, spare = np.flatnonzero(labelled), np.flatnonzero(~labelled & self._may_pretrain())
        dropped = len(labelled) - len(usable) - len(spare)
        message = "PTB-XL %s: %d records have a label. Of the others, %d pretrain, %d are dropped."
        log.info(message, self.task, len(usable), len(spare), dropped)

        def part(cache_rows: np.ndarray) -> Split | None:
            rows = self._on_disk[cache_rows]
            series = MappedSeries(cache.path, cache.shape[1:], cache_rows)
            ids = [catalogue.ids[row] for row in rows]
            return Split(series, catalogue.labels[rows], ids) if ids else None

        train, val, test = map(part, self._share_out(usable))
        if train is None:
            raise InputError(
                f"No record with a {self.task} label is left to train on. Hold out fewer folds."
            )
        schema = Schema(
            "multilabel",
            cache.channels,
            classes=catalogue.classes,
            time_step=TimeStep(1 / self.sampling_rate),
            units=cache.units,
        )
        return Corpus(schema, train, val, test, unlabelled=part(spare))

    def _may_pretrain(self) -> np.ndarray:
        """Which rows of the cache are of patients whom no held-out fold has."""
        if self.split_by == "random":  # the paper's protocol uses labelled records alone
            return np.zeros(len(self._on_disk), bool)
        folds, patients = self._catalogue.folds, self._catalogue.patients
        held_out = np.isin(folds, (*self.val_folds, *self.test_folds))
        return ~(held_out | np.isin(patients, patients[held_out]))[self._on_disk]

    def _share_out(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows of the cache that train, validate and test."""
        if self.split_by == "random":
            tested = int(np.ceil(_HELD_OUT_SHARE * len(rows)))
            validated = int(np.ceil(_HELD_OUT_SHARE * (len(rows) - tested)))
            rank = np.random.default_rng(self.split_seed).permutation(len(rows))
            test, val = rank < tested, (tested <= rank) & (rank < tested + validated)
        else:
            folds = self._catalogue.folds[self._on_disk[rows]]
            test, val = np.isin(folds, self.test_folds), np.isin(folds, self.val_folds)
        return rows[~(val | test)], rows[val], rows[test]

    def _is_whole(self, folder: Path) -> bool:
        return _has_tables(folder) and (folder / f"records{self.sampling_rate}").is_dir()

    @cached_property
    def _folder(self) -> Path:
        root = data_root(self.root, "ptb-xl")
        if folder := find_folder(root, self._is_whole) or find_folder(root, _has_tables):
            return folder
        remedy = f"Get {self.url} and unpack it in that folder, {HOW_TO_DOWNLOAD}."
        raise DatasetNotFoundError(f"PTB-XL ({DATABASE} and {STATEMENTS})", root, remedy)

    @cached_property
    def _catalogue(self) -> Catalogue:
        return read_catalogue(self._folder, self.task, self.sampling_rate)

    @cached_property
    def _on_disk(self) -> np.ndarray:
        """The row of the catalogue for each row of the cache."""
        files = self._catalogue.files
        present = np.array(
            [all((self._folder / f"{f}{end}").is_file() for end in (".hea", ".dat")) for f in files]
        )
        if not present.all():
            summary = (
                f"{(~present).sum()} of the {len(files)} records in {self._folder / DATABASE} lack "
                f"their .hea or .dat file; the first is {files[present.argmin()]}."
            )
            if not (self.skip_missing and present.any()):
                remedy = ", or set skip_missing to true to go without" if present.any() else ""
                raise InputError(f"{summary} Get them from {self.url}{remedy}.")
            log.warning("%s They are dropped.", summary)
        return np.flatnonzero(present)

    @cached_property
    def _cache(self) -> RecordCache:
        names = [self._catalogue.files[row] for row in self._on_disk]
        chosen = Path(self.cache_dir or cache_folder() / "signals").expanduser().absolute()
        return RecordCache(self._folder, names, self.sampling_rate, chosen)


def _has_tables(folder: Path) -> bool:
    return (folder / DATABASE).is_file() and (folder / STATEMENTS).is_file()
