import io
import logging
import threading

import pytest

from plants_lightning import progress
from tests.support import fit_command


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.written = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        count = super().write(text)
        self.written.set()
        return count


@pytest.fixture(autouse=True)
def every_stage_is_slow(caplog, monkeypatch):
    caplog.set_level(logging.INFO, "plants_lightning")
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_A_BAR", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)


def on_a_terminal(monkeypatch):
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    return terminal


def test_a_log_gets_ten_lines_of_a_slow_stage_and_none_of_a_quick_one(caplog, monkeypatch):
    assert list(progress.tracked(range(500), 500, "Reading")) == list(range(500))
    assert caplog.messages == [f"Reading: {share}%" for share in range(10, 101, 10)]
    caplog.clear()
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 3600)
    list(progress.tracked("ab", 2, "Reading"))
    assert not caplog.messages


def test_a_terminal_gets_a_bar(caplog, monkeypatch):
    terminal = on_a_terminal(monkeypatch)
    assert list(progress.tracked("abcd", 4, "Reading")) == list("abcd")
    assert "1/4" in terminal.getvalue()
    assert not caplog.messages


def test_other_ranks_draw_nothing(monkeypatch):
    terminal = on_a_terminal(monkeypatch)
    monkeypatch.setenv("LOCAL_RANK", "1")
    list(progress.tracked("abcd", 4, "Reading"))
    assert not terminal.getvalue()


def test_a_stage_without_a_count_shows_a_clock_until_it_fails(monkeypatch):
    terminal = on_a_terminal(monkeypatch)
    with pytest.raises(KeyError), progress.ongoing("Thinking"):
        assert terminal.written.wait(60)
        raise KeyError
    assert "Thinking" in terminal.getvalue()
    assert not terminal.getvalue().split("\r")[-2].strip()  # the line was wiped


def test_a_fit_draws_its_bar_on_a_terminal_alone(tmp_path, capsys, monkeypatch):
    fit_command(tmp_path, "--config=classification", "--trainer.enable_progress_bar=true")
    assert "\r" not in capsys.readouterr().err
    terminal = on_a_terminal(monkeypatch)
    fit_command(tmp_path, "--config=classification", "--trainer.enable_progress_bar=true")
    assert "Training: 100%" in terminal.getvalue()
    assert "Fine-tuning: 100%" in terminal.getvalue()
