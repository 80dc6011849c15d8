"""A full disk and Ctrl-C end a command in one line, and the last good checkpoint stays."""

import errno
from pathlib import Path

import pytest

from benchmarks.small_jobs import cases
from plants_lightning import PLanTS
from plants_lightning.tasks.series.head import SeriesAnswers
from tests.support import fit_command


@pytest.fixture
def data(tmp_path):
    cases(12, seed=0)[["id", "a", "label"]].to_csv(tmp_path / "a.csv", index=False)
    return tmp_path / "a.csv"


def test_a_full_disk_names_the_file(data, tmp_path, monkeypatch):
    write = Path.write_bytes

    def fills_after_one(path, contents):
        if list(tmp_path.rglob("last.ckpt")):
            write(path, contents[:100])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, contents)

    monkeypatch.setattr(Path, "write_bytes", fills_after_one)
    with pytest.raises(SystemExit, match=r"^error: .*last.ckpt was not written: No space left"):
        fit_command(tmp_path, data)
    assert PLanTS.load_from_checkpoint(tmp_path / "version_0/last.ckpt").trained_steps > 0
    assert not list(tmp_path.rglob(".partial*"))


@pytest.mark.parametrize("fine_tune", [True, False], ids=["between Trainers", "in a Trainer"])
def test_ctrl_c_while_the_head_is_fitted(fine_tune, data, tmp_path, monkeypatch, capsys):
    def interrupted(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr(SeriesAnswers, "fit", interrupted)
    monkeypatch.setattr("signal.signal", lambda *args: None)  # Lightning would ignore later ones
    with pytest.raises(SystemExit) as stop:
        fit_command(tmp_path, data, f"--fine_tune={fine_tune}")
    assert stop.value.code == 130
    assert capsys.readouterr().err.endswith("plants fit --ckpt_path <its last.ckpt>\n")
    assert PLanTS.load_from_checkpoint(tmp_path / "version_0/last.ckpt").trained_steps > 0
