"""The `data` that `fit` and `Predictor` are given, as a datamodule."""

from os import PathLike
from typing import Any

from plants_lightning.errors import InputError

from ..base import Corpus, TimeSeriesDataModule
from ..readers.request import Request
from ..readers.source import Source
from .file import FileDataModule
from .supplied import PartName


class GivenDataModule(FileDataModule):
    """As `FileDataModule`, but a DataFrame or arrays may stand in the place of any path."""

    def __init__(self, data: Any, y: Any = None, **settings: Any) -> None:
        if y is not None and is_path(data):
            raise InputError(
                "y is for arrays and DataFrames. For a file, give label_column or labels_from."
            )
        super().__init__(data, **settings)
        self._y = y

    def read_part(self, name: PartName, request: Request) -> Source | None:
        argument = {"train": "path", "test": "test_path", "unlabelled": "unlabelled_path"}.get(name)
        data = getattr(self, argument) if argument else None
        if is_path(data) or (data is None and name != "train"):
            return super().read_part(name, request)
        from ..readers.in_memory import read_in_memory  # it loads pandas

        if name == "train":
            return read_in_memory(data, self._y, "data", request, self.notes)
        return read_in_memory(data, None, str(argument), request, self.notes)


class CorpusDataModule(TimeSeriesDataModule):
    """Splits that are already made."""

    def __init__(self, corpus: Corpus, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self._given = corpus

    def read(self) -> Corpus:
        return self._given


def is_path(data: object) -> bool:
    """Whether `data` names a file or a folder."""
    return isinstance(data, str | PathLike)
