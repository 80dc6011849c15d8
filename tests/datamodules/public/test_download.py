"""Downloads, against a server on the loopback interface."""

import io
import shutil
import socket
import zipfile
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from plants_lightning import datamodules
from plants_lightning.errors import DatasetNotFoundError, InputError
from tests.datamodules.zoo import ZOO
from tests.miniature import write_hapt

from .loopback import Reply


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def publish(server, name, folder):
    """Serve a miniature dataset packed as its publisher packs it."""
    source = ZOO[name][0](folder)
    files = {p.relative_to(source): p.read_bytes() for p in source.rglob("*") if p.is_file()}
    if name in ("uea", "ett"):
        server.files.update({path.name: content for path, content in files.items()})
    else:
        top = "" if name == "hapt" else "release/"
        archive = zipped({top + path.as_posix(): content for path, content in files.items()})
        server.files[f"{name}.zip"] = zipped({"in.zip": archive}) if name == "features" else archive
    return source


@pytest.mark.parametrize("name", ["uea", "ett", "ptbxl", "nab", "hapt", "features"])
def test_a_download_happens_on_request_whole_and_once(server, tmp_path, name, capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    source, make, root = publish(server, name, tmp_path / "source"), ZOO[name][1], tmp_path / "root"
    with pytest.raises(DatasetNotFoundError, match=r"--data\.download true"):
        make(root=root).setup("fit")
    assert not server.requests

    for broken in server.files:
        server.cut = {broken}
        server.replies = [Reply(ignores="Range")] * 10
        for leftover in root.rglob("*.ts"):
            leftover.unlink()
        with pytest.raises(InputError, match="ended early"):
            make(root=root, download=True).prepare_data()
        with pytest.raises(DatasetNotFoundError):
            make(root=root).setup("fit")

    server.cut, server.replies, server.requests, server.ranges = set(), [], [], []
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda _: make(root=root, download=True).prepare_data(), range(3)))
    assert len(server.requests) == len(set(server.requests)) > 0
    assert f"bytes={len(server.files[broken]) // 2}-" in server.ranges
    assert not list(root.rglob("*partial*"))
    assert "100%" in capsys.readouterr().err

    server.files.clear()
    downloaded = make(root=root, download=True).split("test")
    np.testing.assert_array_equal(downloaded.series[0], make(root=source).split("test").series[0])


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (None, "404"),
        (b"", "ended early"),
        (b"<html>Sign in</html>", "web page"),
        (b"plain words", "not a sound zip"),
        (zipped({"a.txt": "content"}).replace(b"content", b"CONTENT"), "not a sound zip"),
        (zipped({"README": "empty"}), "does not hold the expected files"),
        (zipped({"../../outside.txt": "x"}), "outside its folder"),
    ],
    ids=["absent", "empty", "page", "no zip", "bad checksum", "other files", "escaping"],
)
def test_a_bad_download_leaves_nothing_behind(server, tmp_path, body, message):
    server.files = {} if body is None else {"hapt.zip": body}
    with pytest.raises(InputError, match=message):
        datamodules.HARDataModule(tmp_path / "root", download=True).prepare_data()
    assert {path.name for path in tmp_path.rglob("*")} <= {"root", ".HAPT.lock"}


def test_what_a_killed_download_left_is_not_the_dataset(server, tmp_path):
    publish(server, "hapt", tmp_path / "source")
    leftover = write_hapt(tmp_path / "root" / ".HAPT.partial")
    with pytest.raises(DatasetNotFoundError):
        datamodules.HARDataModule(tmp_path / "root").setup("fit")
    assert datamodules.HARDataModule(tmp_path / "root", download=True).split("train")
    assert not leftover.exists()


def test_an_archive_that_found_no_room_is_not_fetched_again(server, tmp_path, monkeypatch):
    publish(server, "hapt", tmp_path / "source")
    data = datamodules.HARDataModule(tmp_path / "root", download=True)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="free space"):
        patch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=0))
        data.prepare_data()
    assert data.split("train")
    assert server.requests == ["hapt.zip"]


def test_aeon_does_not_download_for_us(monkeypatch):
    lookups = []

    def refuse(host, *arguments, **options):
        lookups.append(host)
        raise OSError("no network")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    assert datamodules.UEADataModule("BasicMotions").split("test")
    with pytest.raises(DatasetNotFoundError, match=r"--data\.download true"):
        datamodules.UEADataModule("FordA").setup("fit")
    assert not lookups


@pytest.mark.parametrize("name", ZOO)
def test_an_address_is_refused_as_root(server, name):
    with pytest.raises(InputError, match="root must be a folder on disk"):
        ZOO[name][1](root=server.address).setup("fit")
    assert not server.requests


@pytest.mark.parametrize("file", ["a.csv", "a.csv.gz", "a.parquet", "a.npy", "a.ts", "a.hea"])
def test_an_address_as_the_path_of_a_file_is_not_fetched(server, file):
    with pytest.raises(InputError):
        datamodules.FileDataModule(f"{server.address}/{file}").setup("fit")
    assert not server.requests


def test_an_incomplete_folder_of_the_user_is_kept(server, tmp_path):
    publish(server, "hapt", tmp_path / "source")
    notes = tmp_path / "root" / "HAPT" / "notes.txt"
    notes.parent.mkdir(parents=True)
    notes.write_text("mine")
    assert datamodules.HARDataModule(tmp_path / "root", download=True).split("train")
    assert notes.read_text() == "mine"


def test_an_unset_root_downloads_into_the_cache_folder(server, tmp_path, monkeypatch):
    publish(server, "ett", tmp_path / "source")
    monkeypatch.setenv("PLANTS_CACHE", str(tmp_path / "cache"))
    ZOO["ett"][1](download=True).prepare_data()
    assert (tmp_path / "cache/datasets/ett/ETTh1.csv").read_bytes() == server.files["ETTh1.csv"]


def test_a_root_that_cannot_be_written_is_explained(server, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="writable folder"):
        datamodules.NABDataModule(tmp_path / "file" / "nab", download=True).prepare_data()
