"""The fixed version of each dataset that is downloaded, and how to recognise it."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from plants_lightning.progress import tracked


@dataclass(frozen=True)
class Release:
    """One published file or archive. All checksums are SHA-256.

    Attributes:
        url: The publisher's address.
        checksum: Of the download itself, if its bytes are stable.
        files: Of unpacked files, by their path in the dataset's folder.
        own_list: The one of `files` that lists the checksums of all the others.
    """

    url: str
    checksum: str | None = None
    files: Mapping[str, str] = field(default_factory=dict)
    own_list: str | None = None

    def difference(self, download: Path, folder: Path | None = None) -> str | None:
        """The first way in which a download, unpacked as `folder`, is not this release."""
        if self.checksum and (found := _sha256(download)) != self.checksum:
            return f"its SHA-256 is {found}, not {self.checksum}"
        if folder is None:
            return None
        difference = _first_difference(folder, self.files)
        if difference is None and self.own_list:
            return _first_difference(folder, _read_checksums(folder / self.own_list))
        return difference


def _first_difference(folder: Path, checksums: Mapping[str, str]) -> str | None:
    for name, expected in tracked(checksums.items(), len(checksums), "Checking files"):
        if not (folder / name).is_file():
            return f"it lacks {name}"
        if (found := _sha256(folder / name)) != expected:
            return f"the SHA-256 of {name} is {found}, not {expected}"
    return None


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read_checksums(path: Path) -> dict[str, str]:
    """Lines of a checksum and a file name, as sha256sum writes them."""
    rows = (line.split(maxsplit=1) for line in path.read_text(encoding="utf-8").splitlines())
    return {name: checksum for checksum, name in filter(None, rows)}


ETT_URL = (
    "https://raw.githubusercontent.com/zhouhaoyi/ETDataset/"
    "1d16c8f4f943005d613b5bc962e9eeb06058cf07/ETT-small/{file}"
)
ETT = {
    name: Release(ETT_URL.format(file=f"{name}.csv"), checksum)
    for name, checksum in {
        "ETTh1": "f18de3ad269cef59bb07b5438d79bb3042d3be49bdeecf01c1cd6d29695ee066",
        "ETTh2": "a3dc2c597b9218c7ce1cd55eb77b283fd459a1d09d753063f944967dd6b9218b",
        "ETTm1": "6ce1759b1a18e3328421d5d75fadcb316c449fcd7cec32820c8dafda71986c9e",
        "ETTm2": "db973ca252c6410a30d0469b13d696cf919648d0f3fd588c60f03fdbdbadd1fd",
    }.items()
}

# GitHub packs a commit anew on request, so only the files inside are stable.
NAB = Release(
    "https://github.com/numenta/NAB/archive/ea702d75cc2258d9d7dd35ca8e5e2539d71f3140.zip",
    files=_read_checksums(Path(__file__).with_name("nab.sha256")),
)

PTBXL = Release(
    "https://physionet.org/content/ptb-xl/get-zip/1.0.3/",
    files={"SHA256SUMS.txt": "b7224b92b341511ec3ceb13dc6652079b2c36a06504bcb49506f157f51dc695d"},
    own_list="SHA256SUMS.txt",
)

# UCI's addresses name no version, so the checksum alone fixes it.
HAPT = Release(
    "https://archive.ics.uci.edu/static/public/341/"
    "smartphone+based+recognition+of+human+activities+and+postural+transitions.zip",
    "4ac4ae064227c07045a99551876b54d204837e995e298b6488559e209b3deb09",
)
UCI_HAR = Release(
    "https://archive.ics.uci.edu/static/public/240/"
    "human+activity+recognition+using+smartphones.zip",
    "c00b803081a5c797cd5e4b83700a9810b38d53d9d84e01917e090e1fdbc81031",
)
