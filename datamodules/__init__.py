"""DataModules for public datasets, arrays and users' own files."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .array import ArrayDataModule
    from .base import Corpus, TimeSeriesDataModule
    from .ett import ETTDataModule
    from .file import FileDataModule
    from .har import HARDataModule
    from .nab import NABDataModule
    from .ptbxl import PTBXLDataModule
    from .uea import UEADataModule
    from .yahoo import YahooDataModule

_HOMES = {
    "ArrayDataModule": "array",
    "Corpus": "base",
    "ETTDataModule": "ett",
    "FileDataModule": "file",
    "HARDataModule": "har",
    "NABDataModule": "nab",
    "PTBXLDataModule": "ptbxl",
    "TimeSeriesDataModule": "base",
    "UEADataModule": "uea",
    "YahooDataModule": "yahoo",
}
__all__ = [
    "ArrayDataModule",
    "Corpus",
    "ETTDataModule",
    "FileDataModule",
    "HARDataModule",
    "NABDataModule",
    "PTBXLDataModule",
    "TimeSeriesDataModule",
    "UEADataModule",
    "YahooDataModule",
]


def __getattr__(name: str) -> Any:
    # Loading on use lets the file readers run without torch.
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
