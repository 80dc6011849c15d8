"""Letting a job that SLURM has requeued go on where it stopped.

Lightning looks for its requeue checkpoint in the run's folder, but each start of `plants fit`
has a new one. So each folder is marked with its job and settings, and the next start finds it.
"""

import hashlib
import json
import logging
import os
from pathlib import Path
from typing import Any

from plants_lightning.storage.checkpoints import read_checkpoint
from plants_lightning.storage.files import atomic_path
from plants_lightning.storage.nested import progress_of

logger = logging.getLogger(__name__)
MARK = "slurm_job.txt"


def mark_run(folder: Path, settings: Any) -> None:
    """Inside a SLURM job, note in a new run's folder which job and settings it belongs to."""
    if "SLURM_JOB_ID" in os.environ:
        with atomic_path(folder / MARK) as partial:
            partial.write_text(_identity(settings))


def interrupted_checkpoint(root: Path, settings: Any) -> Path | None:
    """The furthest checkpoint that earlier starts of this job saved with these settings."""
    if "SLURM_JOB_ID" not in os.environ or os.environ.get("SLURM_RESTART_COUNT", "0") == "0":
        return None
    identity = _identity(settings)
    saved = [
        path
        for mark in sorted(root.glob(f"version_*/{MARK}"))
        if mark.read_text() == identity
        for pattern in ("last.ckpt", "hpc_ckpt_*.ckpt")
        for path in mark.parent.glob(pattern)
    ]
    if not saved:
        logger.warning("The job was requeued, but %s holds no checkpoint of this fit yet.", root)
        return None
    furthest = max(saved, key=lambda path: progress_of(read_checkpoint(path)))
    logger.info("The job was requeued, and goes on from %s.", furthest)
    return furthest


def _identity(settings: Any) -> str:
    """A job script may run several fits, so the job's number alone is not enough."""
    digest = hashlib.sha256(json.dumps(settings, default=str).encode()).hexdigest()
    return f"{os.environ['SLURM_JOB_ID']} {digest}\n"
