"""Downloads, against a server on the loopback interface."""

import io
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from plants_lightning import datamodules
from plants_lightning.errors import DatasetNotFoundError, InputError
from tests.miniature import write_hapt

from .zoo import ZOO


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        name, server = self.path.lstrip("/"), self.server
        server.requests.append(name)
        if name not in server.files:
            return self.send_error(404)
        body = server.files[name]
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Content-Type", "text/html" if body.startswith(b"<") else "text/plain")
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if name in server.cut else body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.requests, server.cut = {}, [], set()
        address = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(datamodules.UEADataModule, "url", address + "/{file}")
        monkeypatch.setattr(datamodules.ETTDataModule, "url", address + "/{file}")
        monkeypatch.setattr(datamodules.PTBXLDataModule, "url", f"{address}/ptbxl.zip")
        monkeypatch.setattr(datamodules.NABDataModule, "url", f"{address}/nab.zip")
        monkeypatch.setattr(datamodules.HARDataModule, "hapt_url", f"{address}/hapt.zip")
        monkeypatch.setattr(datamodules.HARDataModule, "uci_har_url", f"{address}/features.zip")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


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
def test_a_download_happens_on_request_whole_and_once(server, tmp_path, name, capsys):
    source, make, root = publish(server, name, tmp_path / "source"), ZOO[name][1], tmp_path / "root"
    with pytest.raises(DatasetNotFoundError, match=r"--data\.download true"):
        make(root=root).setup("fit")
    assert not server.requests

    for broken in server.files:
        server.cut = {broken}
        for leftover in root.rglob("*.ts"):
            leftover.unlink()
        with pytest.raises(InputError, match="ended early"):
            make(root=root, download=True).prepare_data()
        with pytest.raises(DatasetNotFoundError):
            make(root=root).setup("fit")
    assert not list(root.rglob("*partial*"))

    server.cut, server.requests = set(), []
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda _: make(root=root, download=True).prepare_data(), range(3)))
    assert len(server.requests) == len(set(server.requests)) > 0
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
