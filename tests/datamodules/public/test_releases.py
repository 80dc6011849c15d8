"""Fixed versions and their checksums."""

import hashlib
import re
from dataclasses import replace

import pytest

from plants_lightning import datamodules
from plants_lightning.datamodules.public import releases
from plants_lightning.errors import DatasetNotFoundError, InputError
from tests.datamodules.zoo import ZOO

from .test_download import publish, zipped

RELEASES = {"nab": "NAB", "ptbxl": "PTBXL", "hapt": "HAPT", "features": "UCI_HAR"}


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def contents(folder):
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


@pytest.fixture
def make_publisher(server, monkeypatch):
    """Let the loopback server count as a dataset's publisher, with these checksums if any."""

    def make_publisher(name, **checksums):
        if name == "ett":
            release = replace(releases.ETT["ETTh1"], url=f"{server.address}/ETTh1.csv", **checksums)
            monkeypatch.setitem(releases.ETT, "ETTh1", release)
        else:
            release = getattr(releases, RELEASES[name])
            release = replace(release, url=f"{server.address}/{name}.zip", **checksums)
            monkeypatch.setattr(releases, RELEASES[name], release)

    return make_publisher


def assert_refused(name, root, message):
    with pytest.raises(InputError, match=message):
        ZOO[name][1](root=root, download=True).prepare_data()
    assert all(path.suffix == ".lock" for path in root.iterdir())
    with pytest.raises(DatasetNotFoundError):
        ZOO[name][1](root=root).setup("fit")


def test_the_default_addresses_are_the_checked_ones_and_name_a_version():
    for name, release in releases.ETT.items():
        assert datamodules.ETTDataModule.url.format(file=f"{name}.csv") == release.url
        assert re.search("/ETDataset/[0-9a-f]{40}/", release.url)
    assert datamodules.NABDataModule.url == releases.NAB.url
    assert re.search(r"/archive/[0-9a-f]{40}\.zip$", releases.NAB.url)
    assert datamodules.PTBXLDataModule.url == releases.PTBXL.url
    assert releases.PTBXL.url.endswith("/content/ptb-xl/get-zip/1.0.3/")
    assert datamodules.HARDataModule.hapt_url == releases.HAPT.url
    assert datamodules.HARDataModule.uci_har_url == releases.UCI_HAR.url


@pytest.mark.parametrize("name", ["ett", *RELEASES])
def test_other_content_is_refused_from_the_publisher(server, make_publisher, tmp_path, name):
    publish(server, name, tmp_path / "source")
    make_publisher(name)
    assert_refused(name, tmp_path / "root", "damaged, or its publisher has changed it")


@pytest.mark.parametrize("name", ["ett", *RELEASES])
def test_other_content_from_a_mirror_is_used_with_a_warning(server, tmp_path, name, caplog):
    publish(server, name, tmp_path / "source")
    assert ZOO[name][1](root=tmp_path / "root", download=True).split("train")
    assert "is used as it is, but differs from https://" in caplog.text


@pytest.mark.parametrize("name", ["ett", "hapt", "features"])
def test_a_download_must_have_its_checksum(server, make_publisher, tmp_path, name, caplog):
    publish(server, name, tmp_path / "source")
    [content] = server.files.values()
    make_publisher(name, checksum="0" * 64)
    assert_refused(name, tmp_path / "root", f"is {sha256(content)}, not {'0' * 64}")
    make_publisher(name, checksum=sha256(content))
    assert ZOO[name][1](root=tmp_path / "root", download=True).split("train")
    assert "differs" not in caplog.text


@pytest.mark.parametrize(
    ("name", "file"),
    [("nab", "data/realTraffic/speed.csv"), ("ptbxl", "records100/00000/00007_lr.dat")],
)
def test_each_unpacked_file_must_have_its_checksum(server, make_publisher, tmp_path, name, file):
    files, root = contents(ZOO[name][0](tmp_path / "source")), tmp_path / "root"
    checksums = {path: sha256(content) for path, content in files.items()}
    if name == "ptbxl":
        own_list = "".join(f"{checksum} {path}\n" for path, checksum in checksums.items()).encode()
        files["SHA256SUMS.txt"], checksums = own_list, {"SHA256SUMS.txt": sha256(own_list)}
    make_publisher(name, files=checksums)

    server.files[f"{name}.zip"] = zipped(files | {file: files[file] + b"0"})
    assert_refused(name, root, f"the SHA-256 of {file} is")
    server.files[f"{name}.zip"] = zipped({path: files[path] for path in files.keys() - {file}})
    assert_refused(name, root, f"it lacks {file}")
    server.files[f"{name}.zip"] = zipped(files | {"README.md": "not listed"})
    assert ZOO[name][1](root=root, download=True).split("train")


@pytest.mark.parametrize("name", releases.ETT)
def test_the_real_ett_files_have_the_recorded_checksums(real_data, name):
    path = real_data("ett", f"{name}.csv") / f"{name}.csv"
    assert sha256(path.read_bytes()) == releases.ETT[name].checksum


def test_the_real_nab_files_pass_as_a_download(real_data, server, make_publisher, tmp_path):
    folder = real_data("nab")
    files = {
        f"{part}/{path}": content
        for part in ("data", "labels")  # a clone of NAB also holds code and detectors' results
        for path, content in contents(folder / part).items()
    }
    series = {path for path in files if path.endswith(".csv")}
    assert releases.NAB.files.keys() == series | {"labels/combined_windows.json"}
    server.files["nab.zip"] = zipped({f"NAB-commit/{path}": files[path] for path in files})
    make_publisher("nab")
    datamodules.NABDataModule(tmp_path, download=True).prepare_data()
    assert contents(tmp_path / "NAB") == files
