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
    """The command line sets seeds in the environment and takes over logging."""
    environment = dict(os.environ)
    loggers = [logging.getLogger(name) for name in ("plants_lightning", "lightning.pytorch")]
    states = [(logger.level, list(logger.handlers)) for logger in loggers]
    yield
    os.environ.clear()
    os.environ.update(environment)
    for logger, (level, handlers) in zip(loggers, states, strict=True):
        logger.setLevel(level)
        logger.handlers = handlers
