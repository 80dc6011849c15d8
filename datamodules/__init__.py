"""DataModules for public datasets, arrays and users' own files."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .base import Corpus, TimeSeriesDataModule
    from .own.array import ArrayDataModule
    from .own.file import FileDataModule
    from .public.ett import ETTDataModule
    from .public.har import HARDataModule
    from .public.nab import NABDataModule
    from .public.ptbxl import PTBXLDataModule
    from .public.skab import SKABDataModule
    from .public.tsb_ad import TSBADDataModule
    from .public.uea import UEADataModule
    from .public.yahoo import YahooDataModule

_HOMES = {
    "ArrayDataModule": "own.array",
    "Corpus": "base",
    "ETTDataModule": "public.ett",
    "FileDataModule": "own.file",
    "HARDataModule": "public.har",
    "NABDataModule": "public.nab",
    "PTBXLDataModule": "public.ptbxl",
    "SKABDataModule": "public.skab",
    "TSBADDataModule": "public.tsb_ad",
    "TimeSeriesDataModule": "base",
    "UEADataModule": "public.uea",
    "YahooDataModule": "public.yahoo",
}
__all__ = [
    "ArrayDataModule",
    "Corpus",
    "ETTDataModule",
    "FileDataModule",
    "HARDataModule",
    "NABDataModule",
    "PTBXLDataModule",
    "SKABDataModule",
    "TSBADDataModule",
    "TimeSeriesDataModule",
    "UEADataModule",
    "YahooDataModule",
]


def __getattr__(name: str) -> Any:
    # Loading on use lets the file readers run without torch.
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
