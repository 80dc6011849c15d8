"""Human activities recorded by a smartphone worn on the waist."""

import logging
from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from plants_lightning.data import UNLABELLED, Schema, Split
from plants_lightning.errors import DatasetNotFoundError, InputError, check_choice

from ..base import Corpus, TimeSeriesDataModule
from . import releases
from .download import HOW_TO_DOWNLOAD, download_folder
from .folders import data_root, find_folder
from .har_layouts import FeatureLayout, HAPTLayout, InertialLayout

log = logging.getLogger(__name__)

OFFICIAL_TEST_SUBJECTS = (2, 4, 9, 10, 12, 13, 18, 20, 24)
_BASIC_ACTIVITIES = 6
_SUBJECTS_PER_VAL_SUBJECT = 7
_LAYOUTS: dict[str, type[HAPTLayout | FeatureLayout]] = {
    "hapt": HAPTLayout,
    "features": FeatureLayout,
    "inertial": InertialLayout,
}


class HARDataModule(TimeSeriesDataModule):
    """HAPT or UCI HAR as recordings with an activity for each step, split by subject."""

    hapt_url = releases.HAPT.url
    uci_har_url = releases.UCI_HAR.url

    def __init__(
        self,
        root: str | Path | None = None,
        source: Literal["auto", "hapt", "features", "inertial"] = "auto",
        test_subjects: Sequence[int] | None = None,
        val_subjects: Sequence[int] | None = None,
        transitions: bool = True,
        download: bool = False,
        **kwargs: Any,
    ) -> None:
        """
        Args:
            root: The HAPT folder, the "UCI HAR Dataset" folder or their parent. Unset, the
                cache folder.
            source: HAPT's raw signals, UCI HAR's 561 features or its inertial signals; auto
                takes the first of these that is on disk.
            test_subjects: Subjects to test on. Unset, the official ones.
            val_subjects: Subjects to validate on. Unset, the last seventh of the others.
            transitions: Whether HAPT's six postural transitions are classes or unlabelled.
            download: Download the dataset if it is not there; auto downloads HAPT.
        """
        super().__init__(**kwargs)
        check_choice("source", source, ("auto", *_LAYOUTS))
        self.root, self.source, self.download = root, source, download
        self.test_subjects, self.val_subjects = test_subjects, val_subjects
        self.transitions = transitions

    def prepare_data(self) -> None:
        """Download the dataset, if that was asked for and it is absent."""
        if self.download and self._find() is None:
            layout = _LAYOUTS.get(self.source, HAPTLayout)
            name = "HAPT" if layout is HAPTLayout else "UCI HAR Dataset"
            release = releases.HAPT if layout is HAPTLayout else releases.UCI_HAR
            download_folder(self._url, data_root(self.root, "har") / name, layout.is_in, release)

    def read(self) -> Corpus:
        """Share out the subjects. A split's recordings are read when it is first needed."""
        layout = self._open()
        classes = layout.activities if self.transitions else layout.activities[:_BASIC_ACTIVITIES]
        train, val, test = self._share_out(layout.subjects)
        log.info("HAR subjects: train %s, val %s, test %s.", *map(sorted, (train, val, test)))

        def split(subjects: Collection[int]) -> Split:
            recordings = layout.recordings(subjects)
            return Split(
                [one.values for one in recordings],
                [np.where(one.labels < len(classes), one.labels, UNLABELLED) for one in recordings],
                [one.name for one in recordings],
            )

        schema = Schema(
            "states",
            layout.channels,
            recording=True,
            classes=classes,
            time_step=layout.time_step,
            units=layout.units,
        )
        splits = [partial(split, subjects) if subjects else None for subjects in (train, val, test)]
        return Corpus(schema, *splits)

    @property
    def _url(self) -> str:
        return self.hapt_url if self.source in ("auto", "hapt") else self.uci_har_url

    def _find(self) -> tuple[str, Path] | None:
        for source, layout in _LAYOUTS.items():
            wanted = self.source in ("auto", source)
            if wanted and (folder := find_folder(data_root(self.root, "har"), layout.is_in)):
                return source, folder
        return None

    def _open(self) -> HAPTLayout | FeatureLayout:
        if found := self._find():
            return _LAYOUTS[found[0]](found[1])
        wanted = {
            "auto": "HAPT (RawData/) or UCI HAR (train/X_train.txt and test/X_test.txt)",
            "hapt": "HAPT (RawData/ and activity_labels.txt)",
            "features": "UCI HAR (train/X_train.txt, test/X_test.txt and their labels)",
            "inertial": "UCI HAR (Inertial Signals/ and the labels, in train/ and test/)",
        }
        raise DatasetNotFoundError(
            wanted[self.source],
            data_root(self.root, "har"),
            f"Get {self._url} and unpack it in that folder, {HOW_TO_DOWNLOAD}.",
        )

    def _share_out(self, subjects: set[int]) -> tuple[set[int], set[int], set[int]]:
        """The subjects that train, validate and test."""
        val, test = set(self.val_subjects or ()), set(self.test_subjects or ())
        if unknown := (val | test) - subjects:
            raise InputError(
                f"There is no data for subject {min(unknown)}. Choose from {sorted(subjects)}."
            )
        if self.test_subjects is None:
            test = subjects.intersection(OFFICIAL_TEST_SUBJECTS)
        if both := val & test:
            raise InputError(
                f"Subject {min(both)} is both a validation and a test subject. Change "
                "val_subjects or test_subjects."
            )
        others = sorted(subjects - test - val)
        if not others:
            raise InputError("No subject is left to train on. Name fewer test and val subjects.")
        if self.val_subjects is None and len(others) > 2:
            val = set(others[-max(1, len(others) // _SUBJECTS_PER_VAL_SUBJECT) :])
        return set(others) - val, val, test
