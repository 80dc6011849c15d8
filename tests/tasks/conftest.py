import pytest

from plants_lightning.tasks import table
from tests.support import fit, seasonal, small_model
from tests.tasks.helpers import X


@pytest.fixture(autouse=True)
def forget_registered_tasks():
    before = set(table.TASKS)
    yield
    for name in set(table.TASKS) - before:
        del table._records[name]


@pytest.fixture(scope="module")
def model():
    fit(model := small_model(), X)
    return model


@pytest.fixture(scope="module")
def recording_model():
    fit(model := small_model(), seasonal().reshape(-1, 60, 2))
    return model
