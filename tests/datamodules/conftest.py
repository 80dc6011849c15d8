import pytest

from plants_lightning.datamodules import FileDataModule


@pytest.fixture
def write(tmp_path):
    """Save text or bytes under a name, and give the path."""

    def save(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def load(write):
    """A datamodule that has read the content as a file."""

    def read(content, expected=None, **options):
        module = FileDataModule(write(content), **options)
        module.expect(expected)
        module.setup("fit")
        return module

    return read
