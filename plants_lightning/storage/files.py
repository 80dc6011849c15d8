"""Writing files so that nothing is lost."""

import errno
import hashlib
import logging
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

logger = logging.getLogger(__name__)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a path to write to; it replaces `path` only once the block has finished.

    Missing folders are made. If the block raises, `path` stays as it was.
    """
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    # NumPy and matplotlib choose the format by suffix, so it stays. A checkpoint's changes,
    # or a search for *.ckpt would find what a killed writer left behind.
    suffix = ".tmp" if path.suffix == ".ckpt" else path.suffix
    partial = path.with_name(f".partial-{uuid.uuid4().hex[:8]}{suffix}")
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    except OSError as error:
        if error.errno in _NO_ROOM:  # the system's message names no file
            raise OSError(error.errno, f"{path} was not written: {error.strerror}") from error
        raise
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def keeping_earlier(path: Path) -> Iterator[Path]:
    """As `atomic_path`, but a file that is already at `path` is kept under a numbered name."""
    with atomic_path(path) as partial:
        yield partial
        if path.exists():
            logger.info("The earlier %s is now %s.", path.name, path.rename(unused_path(path)))


def unused_path(path: str | Path) -> Path:
    """`path` if it is free, else the first free one of name-1.ext, name-2.ext, ..."""
    path = Path(path)
    candidate = path
    number = 0
    while candidate.exists():
        number += 1
        candidate = path.with_name(f"{path.stem}-{number}{path.suffix}")
    return candidate


def cache_folder() -> Path:
    """Where caches go: PLANTS_CACHE, else plants-lightning in the user's cache folder."""
    if chosen := os.environ.get("PLANTS_CACHE"):
        return Path(chosen)
    user_cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(user_cache) / "plants-lightning"


def file_state(path: Path, name: str) -> str:
    """A line that changes when the file does, for the name of a cache."""
    status = path.stat()
    return f"{name} {status.st_size} {status.st_mtime_ns}"


def digest(lines: Iterable[str]) -> str:
    """A short name that stands for these lines."""
    return hashlib.sha256("\n".join(lines).encode(errors="replace")).hexdigest()[:16]
