"""WFDB records, the format of PhysioNet."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from plants_lightning.errors import InputError


@dataclass(frozen=True)
class Record:
    """One record.

    Attributes:
        values: float32 (time, channels) in physical units; invalid samples are NaN.
        channels: The name of each signal.
        rate: Samples per second.
    """

    values: np.ndarray
    channels: tuple[str, ...]
    rate: float


def read_record(path: str | Path) -> Record:
    """Read the record at `path`, given with .hea, with .dat or without a suffix."""
    import wfdb

    path = Path(path)
    name = path.with_suffix("") if path.suffix in (".hea", ".dat") else path
    if not Path(f"{name}.hea").is_file():
        raise InputError(
            f"The record {name} is missing: there is no {name.name}.hea. Get it again."
        )
    try:
        record = wfdb.rdrecord(str(name.absolute()))
    except FileNotFoundError as error:
        missing = Path(error.filename or str(error)).name
        raise InputError(
            f"The record {name} is missing its file {missing}. Get it again."
        ) from None
    except Exception as error:  # wfdb raises anything from IndexError to a bare Exception
        raise InputError(
            f"The record {name} is truncated or damaged ({error}). Get it again."
        ) from error
    if record.p_signal is None or not record.p_signal.size:
        raise InputError(f"The record {name} holds no signals.")
    channels = tuple(label or f"channel_{index}" for index, label in enumerate(record.sig_name))
    return Record(record.p_signal.astype(np.float32), channels, float(record.fs))
