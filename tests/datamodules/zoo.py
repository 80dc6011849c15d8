"""Every public datamodule on its miniature dataset."""

from functools import partial

from plants_lightning.datamodules import (
    ETTDataModule,
    HARDataModule,
    NABDataModule,
    PTBXLDataModule,
    SKABDataModule,
    TSBADDataModule,
    UEADataModule,
    YahooDataModule,
)
from tests import miniature

ZOO = {
    "uea": (partial(miniature.write_uea, name="ERing"), partial(UEADataModule, "ERing")),
    "ptbxl": (miniature.write_ptbxl, PTBXLDataModule),
    "ett": (miniature.write_ett, partial(ETTDataModule, "ETTh1", **miniature.ETT_ARGUMENTS)),
    "nab": (miniature.write_nab, NABDataModule),
    "yahoo": (miniature.write_yahoo, YahooDataModule),
    "tsb_ad": (miniature.write_tsb_ad, TSBADDataModule),
    "skab": (miniature.write_skab, SKABDataModule),
    "hapt": (miniature.write_hapt, HARDataModule),
    "features": (miniature.write_uci_har, partial(HARDataModule, source="features")),
    "inertial": (miniature.write_uci_har, partial(HARDataModule, source="inertial")),
}


def replace(path, old, new):
    """Change the first `old` in a text file."""
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def edit_lines(path, change):
    lines = path.read_text(encoding="utf-8").splitlines()
    path.write_text("\n".join(change(lines)) + "\n", encoding="utf-8")
