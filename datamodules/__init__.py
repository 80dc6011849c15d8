"""DataModules for public datasets, arrays and users' own files."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # `as` tells type checkers that a name is exported
    from .base import Corpus as Corpus
    from .base import TimeSeriesDataModule as TimeSeriesDataModule
    from .own.array import ArrayDataModule as ArrayDataModule
    from .own.file import FileDataModule as FileDataModule
    from .public.cmapss import CMAPSSDataModule as CMAPSSDataModule
    from .public.ett import ETTDataModule as ETTDataModule
    from .public.har import HARDataModule as HARDataModule
    from .public.nab import NABDataModule as NABDataModule
    from .public.ptbxl import PTBXLDataModule as PTBXLDataModule
    from .public.skab import SKABDataModule as SKABDataModule
    from .public.tsb_ad import TSBADDataModule as TSBADDataModule
    from .public.uea import UEADataModule as UEADataModule
    from .public.yahoo import YahooDataModule as YahooDataModule
    from .synthetic.stream import SyntheticDataModule as SyntheticDataModule

_HOMES = {
    "ArrayDataModule": "own.array",
    "CMAPSSDataModule": "public.cmapss",
    "Corpus": "base",
    "ETTDataModule": "public.ett",
    "FileDataModule": "own.file",
    "HARDataModule": "public.har",
    "NABDataModule": "public.nab",
    "PTBXLDataModule": "public.ptbxl",
    "SKABDataModule": "public.skab",
    "SyntheticDataModule": "synthetic.stream",
    "TSBADDataModule": "public.tsb_ad",
    "TimeSeriesDataModule": "base",
    "UEADataModule": "public.uea",
    "YahooDataModule": "public.yahoo",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    # Loading on use lets the file readers run without torch.
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
