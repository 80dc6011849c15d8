"""An HTTP transfer that goes on from where it broke, in the same call or in a later run."""

# Written on urllib because the download libraries do not resume safely: pooch and parfive start
# again, and pypdl and fsspec ask for ranges without If-Range, so they can join two versions.

import json
import logging
import os
import re
import time
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from email.message import Message
from http import HTTPStatus
from http.client import HTTPException, HTTPResponse
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from plants_lightning.errors import InputError
from plants_lightning.progress import Progress
from plants_lightning.storage.files import atomic_path

log = logging.getLogger(__name__)

_TIMEOUT_SECONDS = 60
_CHUNK_BYTES = 1 << 18
_MOST_ATTEMPTS = 20
_MOST_ATTEMPTS_WITHOUT_PROGRESS = 3
_PAUSE_SECONDS = 1
_PASSING_FAULTS = {408, 429, 500, 502, 503, 504}


@dataclass(frozen=True)
class _Origin:
    """Where the bytes on disk came from. `validator` names the version of the server's file."""

    url: str
    validator: str | None = None
    size: int | None = None


class Transfer:
    """Copies `url` to `path`. A note beside `path` lets a later transfer continue it."""

    def __init__(self, url: str, path: Path) -> None:
        self.url, self.path = url, path
        self._note = path.with_name(f"{path.name}.json")
        self._origin = self._read_note()

    def complete(self, target: Path) -> None:
        """Fetch what is missing. `target` is the name that the user knows the data by.

        Raises:
            InputError: If the server refuses, or repeated attempts get no further.
        """
        furthest, stalls = self.kept_bytes, 0
        for attempt in range(1, _MOST_ATTEMPTS + 1):
            try:
                if not self._is_whole:
                    self._request(target.name)
                return
            except (OSError, HTTPException, ValueError) as error:
                stalls = 0 if self.kept_bytes > furthest else stalls + 1
                furthest = max(furthest, self.kept_bytes)
                spent = attempt == _MOST_ATTEMPTS or stalls == _MOST_ATTEMPTS_WITHOUT_PROGRESS
                if spent or _is_final(error):
                    resume = f" to go on from byte {self.kept_bytes:,}" if self.kept_bytes else ""
                    raise InputError(
                        f"The download of {self.url} failed: {error}. Try again{resume}, or get "
                        f"it by hand and put the data at {target}."
                    ) from error
                log.warning("The download of %s broke: %s. Trying again.", target.name, error)
                time.sleep(_PAUSE_SECONDS * 2**stalls)

    @property
    def kept_bytes(self) -> int:
        """The bytes on disk that need not be fetched again."""
        return self._bytes_on_disk if self._origin.validator or self._is_whole else 0

    @property
    def _bytes_on_disk(self) -> int:
        return self.path.stat().st_size if self.path.is_file() else 0

    @property
    def _is_whole(self) -> bool:
        return 0 < self._bytes_on_disk == self._origin.size

    def _request(self, label: str) -> None:
        headers = {"User-Agent": "plants-lightning"}
        if self._origin.validator and self.kept_bytes:
            headers |= {"Range": f"bytes={self.kept_bytes}-", "If-Range": self._origin.validator}
        try:
            response = urlopen(Request(self.url, headers=headers), timeout=_TIMEOUT_SECONDS)
        except HTTPError as error:
            error.close()
            if error.code != HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                raise
            self._start_over(_Origin(self.url))
            raise HTTPException("the server refused to send the rest") from error
        with response:
            if response.headers.get_content_type() == "text/html":
                raise ValueError("the server sent a web page, not the data")
            # Some servers send a part under the status of a whole file.
            names_range = "Range" in headers and "Content-Range" in response.headers
            if response.status == HTTPStatus.PARTIAL_CONTENT or names_range:
                self._accept_part(response.headers)
            else:
                self._start_over(
                    _Origin(self.url, _validator(response.headers), _length(response.headers))
                )
            self._append(response, label)

    def _accept_part(self, headers: Message) -> None:
        """Make sure that a part continues the bytes on disk: some servers ignore If-Range."""
        span = re.fullmatch(r"bytes (\d+)-(\d+)/(\d+)", headers.get("Content-Range", ""))
        if span and self._origin.validator and _validator(headers) == self._origin.validator:
            first, last, size = map(int, span.groups())
            if (
                first == self.kept_bytes
                and self._origin.size in (None, size)
                and _length(headers) in (None, last - first + 1)
            ):
                self._write_note(replace(self._origin, size=size))
                return
        self._start_over(_Origin(self.url))
        raise HTTPException("the server sent another part, or a part of another version")

    def _append(self, response: HTTPResponse, label: str) -> None:
        size, start = self._origin.size, self._bytes_on_disk
        progress = Progress(label, size, start, lasting=True, unit="B", unit_scale=True)
        with closing(progress), self.path.open("ab") as file:
            while chunk := response.read1(_CHUNK_BYTES):
                progress.advance(file.write(chunk))
            file.flush()
            os.fsync(file.fileno())
        received = self._bytes_on_disk
        # Reading in chunks ends quietly when the connection drops.
        if received < (size or 1):
            raise HTTPException(f"it ended early, after {received} bytes")
        if size is not None and received > size:
            self._start_over(_Origin(self.url))
            raise HTTPException(f"the server sent more than the {size} bytes that it announced")
        self._write_note(replace(self._origin, size=received))

    def _start_over(self, origin: _Origin) -> None:
        # In this order, a kill between the two cannot leave old bytes under a new note.
        self.path.unlink(missing_ok=True)
        self._write_note(origin)

    def _write_note(self, origin: _Origin) -> None:
        with atomic_path(self._note) as partial:
            partial.write_text(json.dumps(asdict(origin)), encoding="utf-8")
        self._origin = origin

    def _read_note(self) -> _Origin:
        try:
            origin = _Origin(**json.loads(self._note.read_bytes()))
        except (OSError, ValueError, TypeError):
            return _Origin(self.url)
        return origin if origin.url == self.url else _Origin(self.url)


def _validator(headers: Message) -> str | None:
    """A header that changes whenever the file's bytes do, if the server sent one."""
    if tag := headers.get("ETag"):
        return None if tag.startswith("W/") else tag  # a weak tag allows other bytes
    # A file written in this very second can change again and keep its date.
    modified = headers.get("Last-Modified")
    return None if modified == headers.get("Date") else modified


def _length(headers: Message) -> int | None:
    length = headers.get("Content-Length", "").strip()
    return int(length) if length.isdecimal() else None


def _is_final(error: Exception) -> bool:
    """Whether asking again would get the same answer."""
    if isinstance(error, HTTPError):
        return error.code not in _PASSING_FAULTS
    return isinstance(error, ValueError)
