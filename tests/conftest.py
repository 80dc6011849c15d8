import gc
import logging
import os
from pathlib import Path

import pytest

from . import shortcuts

# They start other processes or run whole fits. Begun last, one would leave the other workers idle.
_SLOW_FIRST = (
    "tests/training/",
    "tests/command/",
    "tests/test_",
    "tests/callbacks/",
    "tests/tuning/",
    "tests/estimators/",
)


def pytest_configure():
    gc.set_threshold(100_000)  # as in tests/startup


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.nodeid.startswith(_SLOW_FIRST))
    gc.freeze()  # or each collection of garbage would walk through all the libraries again


@pytest.fixture(scope="session")
def real_data(pytestconfig):
    """Finds a real dataset in the folder that PLANTS_DATA names.

    `real_data("uea", "Libras")` gives the subfolder `uea`, and skips the test unless that holds
    `Libras`. A PLANTS_DATA that is no folder fails the test, so that a typo cannot pass unseen.
    """

    def find(dataset, *needed):
        named = os.environ.get("PLANTS_DATA")
        if not named:
            pytest.skip("set PLANTS_DATA to a folder of real datasets; see docs/datasets.md")
        root = pytestconfig.invocation_params.dir / Path(named).expanduser()
        if not root.is_dir():
            pytest.fail(f"PLANTS_DATA is {named}, which is not a folder.", pytrace=False)
        folder = root / dataset
        for path in (folder, *(folder / name for name in needed)):
            if not path.exists():
                pytest.skip(f"PLANTS_DATA has no {path.relative_to(root).as_posix()}")
        return folder

    return find


@pytest.fixture(autouse=True, scope="session")
def with_shortcuts():
    with shortcuts.take_shortcuts():
        yield


@pytest.fixture
def real_sizes():
    """As many random filters, trees and buffers as users get."""
    with shortcuts.patched(shortcuts.REAL_SIZES):
        yield


@pytest.fixture
def rendered(monkeypatch):
    """Saved figures are laid out and drawn. Each kind of figure has a test that asks for this."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", shortcuts.REAL_SAVEFIG)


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
