import pytest

from plants_lightning import datamodules
from plants_lightning.datamodules.public import transfer

from .loopback import serving


@pytest.fixture
def server(monkeypatch):
    """A loopback server that every datamodule downloads from."""
    with serving() as server:
        address = server.address
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(transfer, "_PAUSE_SECONDS", 0)
        monkeypatch.setattr(datamodules.UEADataModule, "url", address + "/{file}")
        monkeypatch.setattr(datamodules.ETTDataModule, "url", address + "/{file}")
        monkeypatch.setattr(datamodules.PTBXLDataModule, "url", f"{address}/ptbxl.zip")
        monkeypatch.setattr(datamodules.NABDataModule, "url", f"{address}/nab.zip")
        monkeypatch.setattr(datamodules.HARDataModule, "hapt_url", f"{address}/hapt.zip")
        monkeypatch.setattr(datamodules.HARDataModule, "uci_har_url", f"{address}/features.zip")
        yield server
