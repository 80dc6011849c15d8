import pytest

from plants_lightning.tasks import table


@pytest.fixture(autouse=True)
def forget_registered_tasks():
    before = set(table.TASKS)
    yield
    for name in set(table.TASKS) - before:
        del table._records[name]
