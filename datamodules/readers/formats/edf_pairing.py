"""Which EDF file annotates a recording. Only names and starts tell, so doubt pairs nothing."""

import re
from collections.abc import Callable
from datetime import datetime
from os.path import commonprefix
from pathlib import Path

from plants_lightning.errors import InputError, listed

from ..names import name_key
from ..notes import Notes
from ..table.signatures import first_bytes

ANNOTATIONS = "annotations"
_ANONYMISED = re.compile(rb"01.01.*|.*00.00.00")  # on 1 January, or at midnight
_SCORER = re.compile(r"(?<=\d[a-z])\w(?=-psg|-hypnogram)")  # Sleep-EDF's SC4001E0 and SC4001EC


def annotation_file(
    path: Path, is_edf: Callable[[Path], bool], wanted: str, seconds: float, notes: Notes
) -> Path:
    """The file of annotations alone beside a recording of so many `seconds`, or else itself.

    `wanted` is ANNOTATIONS, or a part of that file's name.

    Raises:
        InputError: Several files could be meant, or none has the `wanted` part.
    """
    pattern = "*".join(["", *_numbers(path)[:1], ""])  # which spares a look at most other files
    files = sorted(filter(is_edf, path.parent.glob(pattern)))
    files = [f for f in files if f.is_file() and _likeness(path, f)[0] and _may_agree(path, f)]
    recordings = [file for file in files if file != path and not only_annotates(file)]
    beside = [file for file in files if only_annotates(file)]
    found = [file for file in beside if abs(seconds_between(path, file)) <= seconds]
    if name_key(wanted) == ANNOTATIONS:
        found = [file for file in found if _belongs(file, path, recordings)]
    elif not (found := [file for file in found if name_key(wanted) in name_key(file.name)]):
        raise InputError(f"{path} has no column {wanted!r}. Its labels are named {ANNOTATIONS}.")
    most = max((_likeness(path, file) for file in found), default=None)
    best = [file for file in found if _likeness(path, file) == most]
    remedy = f"To choose one that overlaps it, give a part of its name in place of {wanted!r}."
    if best[1:]:
        raise InputError(f"{path} could be annotated by {listed(f.name for f in best)}. {remedy}")
    if beside and not best:
        names = listed(file.name for file in beside)
        notes.warn(f"{path} takes no labels from {names}: the name or the start differs. {remedy}")
    if best and (shift := seconds_between(path, best[0])):
        notes.warn(f"The times in {best[0]} were moved by {shift:+g} s, as its start differs.")
    return best[0] if best else path


def only_annotates(path: Path) -> bool:
    """Whether all the file's signals are annotations."""
    header = first_bytes(path, 1024).replace(b"\0", b" ")
    labels = re.match(rb".{252} *(\d+) *((?:[EB]DF Annotations )+)", header, re.DOTALL)
    return labels is not None and len(labels[2]) == 16 * int(labels[1])


def seconds_between(path: Path, other: Path) -> float:
    """From the start of one file to that of the other; infinite if that cannot be told."""
    starts = [re.sub(rb"\D", b".", _start(file)).decode() for file in (path, other)]
    try:
        first, second = (datetime.strptime(start, "%d.%m.%y%H.%M.%S") for start in starts)
    except ValueError:
        return 0 if starts[0] == starts[1] else float("inf")
    return (second - first).total_seconds()


def _belongs(file: Path, path: Path, others: list[Path]) -> bool:
    likeness = shared, is_whole = _likeness(path, file)
    rivals = [_likeness(other, file) for other in others if _start(other) == _start(path)]
    if _start(file) == _start(path) and not _ANONYMISED.fullmatch(_start(path)):
        return all(rival[0] <= shared for rival in rivals)
    # The start proves nothing, so only a last word such as PSG may set the names apart.
    alike = is_whole or len(_words(path)) == len(_words(file)) == shared + 1
    return alike and all(rival < likeness for rival in rivals)


def _likeness(recording: Path, other: Path) -> tuple[int, bool]:
    """How many first words their names share, and whether the recording has no more."""
    shared = len(commonprefix([_words(recording), _words(other)]))  # noqa: RUF071, not paths
    return shared, shared == len(_words(recording))


def _may_agree(path: Path, other: Path) -> bool:
    return all(a == b for a, b in zip(_numbers(path), _numbers(other), strict=False))


def _words(path: Path) -> list[str]:
    return re.findall(r"\d+|[^\W\d_]+", _SCORER.sub("", path.stem.lower()))


def _numbers(path: Path) -> list[str]:
    return list(filter(str.isdigit, _words(path)))


def _start(path: Path) -> bytes:
    return first_bytes(path, 184)[168:]
