"""PTB-XL's two tables: its records, and the meaning of the SCP codes that label them."""

import ast
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from plants_lightning.errors import InputError

from ..readers.names import name_key
from .reading import fixed_layout, integers, open_table

DATABASE, STATEMENTS = "ptbxl_database.csv", "scp_statements.csv"
TASKS = ("diagnostic", "form", "rhythm", "subclass", "superclass", "all")
FILE_COLUMNS = {100: "filename_lr", 500: "filename_hr"}
FOLDS = range(1, 11)
_GROUP_COLUMNS = {"subclass": "diagnostic_subclass", "superclass": "diagnostic_class"}


@dataclass(frozen=True)
class Catalogue:
    """Every record's id, fold, patient, file and (records, classes) labels for one task."""

    ids: list[str]
    folds: np.ndarray
    patients: np.ndarray
    files: list[str]
    labels: np.ndarray
    classes: tuple[str, ...]


@fixed_layout()
def read_catalogue(folder: Path, task: str, sampling_rate: int) -> Catalogue:
    """Read both tables in `folder`, for one of `TASKS` and the files of one sampling rate.

    Raises:
        InputError: If a table is damaged, or the two are from different releases.
    """
    class_of = _class_of_each_code(folder / STATEMENTS, task)
    classes = tuple(sorted({name for name in class_of.values() if name}))
    spellings: dict[str, str] = {}
    for name in classes:
        if (other := spellings.setdefault(name_key(name).rstrip("."), name)) != name:
            raise InputError(f"{folder / STATEMENTS} has both {other!r} and {name!r}. Keep one.")
    path = folder / DATABASE
    table = open_table(path)
    ids, folds = integers(table, "ecg_id"), integers(table, "strat_fold")
    if len(np.unique(ids)) < len(ids) or not np.isin(folds, FOLDS).all():
        raise InputError(f"{path} repeats an ecg_id or has a fold outside 1-10. Get it again.")
    labels = np.zeros((len(ids), len(classes)), dtype=np.int64)
    for row, cell in enumerate(table.text("scp_codes")):
        # A code counts whatever its likelihood, since 0 only means that none was given.
        for code in _codes(path, ids[row], cell):
            if code not in class_of:
                raise InputError(
                    f"Record {ids[row]} of {path} has the code {code!r}, which is not in "
                    f"{STATEMENTS}. Take both files from the same release."
                )
            if class_of[code]:
                labels[row, classes.index(class_of[code])] = 1
    files = table.text(FILE_COLUMNS[sampling_rate]).tolist()
    patients = table.numbers("patient_id") if table.find("patient_id") else ids
    return Catalogue([str(number) for number in ids], folds, patients, files, labels, classes)


def _class_of_each_code(path: Path, task: str) -> dict[str, str]:
    """The class that each code counts as; empty for codes outside the task."""
    table = open_table(path)
    # The column of codes has no name, and neither has an index that was saved with the table.
    worded = [name for name in table.columns if table.kind(name) == "text"] or table.columns
    codes = table.text(next((name for name in worded if name in table.unnamed), worded[0]))
    if task == "all":
        return {code: code for code in codes}
    in_task = table.numbers("diagnostic" if task in _GROUP_COLUMNS else task) == 1
    names = table.text(_GROUP_COLUMNS[task]) if task in _GROUP_COLUMNS else codes
    return {
        c: name if counts else "" for c, name, counts in zip(codes, names, in_task, strict=True)
    }


def _codes(path: Path, ecg_id: int, cell: str) -> list[str]:
    try:
        return list(ast.literal_eval(cell).keys())
    except (ValueError, SyntaxError, AttributeError, TypeError):
        raise InputError(
            f"Record {ecg_id} of {path} has the scp_codes {cell!r}, which is not of the form "
            "{'NORM': 100.0}. Correct it, or get the file again."
        ) from None
