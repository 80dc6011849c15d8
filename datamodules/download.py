"""Downloads that appear whole or not at all, made by one process of many."""

import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.client import HTTPException
from pathlib import Path
from urllib.request import Request, urlopen

from filelock import FileLock
from tqdm.auto import tqdm

from plants_lightning.errors import InputError
from plants_lightning.files import atomic_path, unused_path

from .folders import find_folder

HOW_TO_DOWNLOAD = "or set download to true (--data.download true)"
_TIMEOUT_SECONDS = 60
_CHUNK_BYTES = 1 << 18


def download_file(url: str, path: Path) -> None:
    """Save `url` as `path`, unless that file exists."""
    if path.is_file():
        return
    with _exclusive(path):
        if not path.is_file():
            with atomic_path(path) as partial:
                _fetch(url, partial, path)


def download_folder(url: str, folder: Path, holds_dataset: Callable[[Path], bool]) -> None:
    """Unpack the dataset in the zip file at `url` as `folder`, unless its parent has a copy.

    An incomplete folder of that name is left alone, and the new one gets a number.
    """
    if find_folder(folder.parent, holds_dataset):
        return
    with _exclusive(folder):
        if find_folder(folder.parent, holds_dataset):
            return
        staging = folder.with_name(f".{folder.name}.partial")
        shutil.rmtree(staging, ignore_errors=True)  # left by a killed download
        staging.mkdir()
        try:
            archive, unpacked = staging / "download.zip", staging / "unpacked"
            _fetch(url, archive, folder)
            _unpack(archive, unpacked, url)
            if not find_folder(unpacked, holds_dataset):
                for inner in sorted(unpacked.glob("*.zip")):  # UCI wraps one zip in another
                    _unpack(inner, unpacked, url)
            found = find_folder(unpacked, holds_dataset)
            if found is None:
                raise InputError(f"{url} does not hold the expected files. Get them by hand.")
            found.rename(unused_path(folder))
        finally:
            shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def _exclusive(target: Path) -> Iterator[None]:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(target.with_name(f".{target.name}.lock")):
            yield
    except OSError as error:
        raise InputError(
            f"{target} cannot be written ({error}). Set root to a writable folder with free space."
        ) from error


def _fetch(url: str, path: Path, target: Path) -> None:
    request = Request(url, headers={"User-Agent": "plants-lightning"})
    try:
        with urlopen(request, timeout=_TIMEOUT_SECONDS) as response, path.open("wb") as file:
            if response.headers.get_content_type() == "text/html":
                raise HTTPException("the server sent a web page, not the data")
            size = response.length
            with tqdm(desc=target.name, total=size, unit="B", unit_scale=True) as progress:
                while chunk := response.read(_CHUNK_BYTES):
                    progress.update(file.write(chunk))
            # Reading in chunks ends quietly when the connection drops.
            if file.tell() < (size or 1):
                raise HTTPException(f"it ended early, after {file.tell()} bytes")
    except (OSError, HTTPException) as error:
        raise InputError(
            f"The download of {url} failed: {error}. Try again, or get it by hand and put the "
            f"data at {target}."
        ) from error


def _unpack(archive: Path, folder: Path, url: str) -> None:
    try:
        with zipfile.ZipFile(archive) as zipped:
            members = zipped.infolist()
            for member in members:
                if not (folder / member.filename).resolve().is_relative_to(folder.resolve()):
                    raise zipfile.BadZipFile(f"{member.filename} would land outside its folder")
            needed = sum(member.file_size for member in members)
            if needed > shutil.disk_usage(archive.parent).free:
                raise OSError(f"unpacking needs {needed / 1e9:.1f} GB")
            for member in tqdm(members, desc="Unpacking", unit="file", delay=1):
                zipped.extract(member, folder)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(f"{url} is not a sound zip file: {error}. Try again.") from error
