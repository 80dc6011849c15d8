import logging
import os
from pathlib import Path

import pytest

REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def real_data():
    """The folder of real public datasets; tests that ask for it skip without it."""
    if not REAL_DATA.is_dir():
        pytest.skip("real datasets are not on disk")
    return REAL_DATA


@pytest.fixture(autouse=True)
def private_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("PLANTS_CACHE", str(tmp_path_factory.getbasetemp() / "cache"))


@pytest.fixture(autouse=True)
def isolated_process_state():
    """The command line, even in a shared fixture, seeds the environment and takes over logging."""
    for name in ("PL_GLOBAL_SEED", "PL_SEED_WORKERS"):
        os.environ.pop(name, None)
    logger = logging.getLogger("plants_lightning")
    logger.setLevel(logging.NOTSET)
    logger.handlers = []
    logging.getLogger("lightning.pytorch").setLevel(logging.INFO)
