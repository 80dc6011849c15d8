"""NASA's simulated turbofans (C-MAPSS; Saxena et al., 2008), and their remaining life."""

from pathlib import Path
from typing import Any, Literal

import numpy as np

from plants_lightning.data import Schema, Split
from plants_lightning.errors import DatasetNotFoundError, InputError, check_range
from plants_lightning.tasks import STEP_REGRESSION

from ..base import Corpus, TimeSeriesDataModule
from .folders import data_root, find_folder
from .reading import fixed_layout, open_table

_CHANNELS = (*(f"setting_{n}" for n in range(1, 4)), *(f"sensor_{n}" for n in range(1, 22)))
_LONGEST_LIFE = 125  # by convention, since no wear shows before then


class CMAPSSDataModule(TimeSeriesDataModule):
    """Training engines run until they fail. A test engine is scored at its last cycle alone."""

    def __init__(
        self,
        root: str | Path | None = None,
        name: Literal["FD001", "FD002", "FD003", "FD004"] = "FD001",
        labelled_engines: int | None = None,
        draw: int = 0,
        **kwargs: Any,
    ) -> None:
        """
        Args:
            root: Holds train_FD001.txt, test_FD001.txt and RUL_FD001.txt.
            name: Which of the four sets to read.
            labelled_engines: Keep the labels of only this many training engines.
            draw: The seed that chooses them.
        """
        super().__init__(**kwargs)
        if labelled_engines is not None:
            check_range("labelled_engines", labelled_engines, 1)
        self.root, self.name, self.labelled_engines, self.draw = root, name, labelled_engines, draw

    @fixed_layout()
    def read(self) -> Corpus:
        """The cycles that are left, at most 125, are the target `remaining_life`."""
        root = data_root(self.root, "cmapss")
        files = [f"{part}_{self.name}.txt" for part in ("train", "test", "RUL")]
        folder = find_folder(root, lambda folder: all((folder / f).is_file() for f in files))
        if folder is None:
            raise DatasetNotFoundError(
                f"C-MAPSS ({', '.join(files)})",
                root,
                "Get the turbofan simulation from NASA's Prognostics Data Repository, and put its "
                "files in that folder.",
            )
        (train_ids, train), (test_ids, test) = (_engines(folder / file) for file in files[:2])
        left = _numbers(folder / files[2], 1)
        if len(left) != len(test):
            raise InputError(f"{files[2]} has {len(left)} rows, for {len(test)} test engines.")
        lives = [np.arange(len(x), dtype=float)[::-1, None].clip(max=_LONGEST_LIFE) for x in train]
        order = np.random.default_rng(self.draw).permutation(len(train))
        for index in order[self.labelled_engines or len(train) :]:
            lives[index][:] = np.nan
        last = [np.full((len(x), 1), np.nan) for x in test]
        for labels, cycles in zip(last, left.clip(max=_LONGEST_LIFE), strict=True):
            labels[-1] = cycles
        schema = Schema(
            STEP_REGRESSION.name, _CHANNELS, recording=True, target_names=("remaining_life",)
        )
        return Corpus(schema, Split(train, lives, train_ids), test=Split(test, last, test_ids))


def _engines(path: Path) -> tuple[list[str], list[np.ndarray]]:
    rows = _numbers(path, 2 + len(_CHANNELS))
    rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
    engines, firsts = np.unique(rows[:, 0], return_index=True)
    return [f"{engine:g}" for engine in engines], np.split(rows[:, 2:], firsts[1:])


def _numbers(path: Path, columns: int) -> np.ndarray:
    table = open_table(path, header_row=0)
    if len(table.columns) != columns:
        raise InputError(f"{path} has {len(table.columns)} columns, where C-MAPSS has {columns}.")
    return table.matrix(table.columns)
