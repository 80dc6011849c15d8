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
