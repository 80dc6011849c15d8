import logging

import pytest

from plants_lightning import progress
from tests.terminal import on_a_terminal


@pytest.fixture(autouse=True)
def every_stage_is_slow(caplog, monkeypatch):
    caplog.set_level(logging.INFO, "plants_lightning")
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_A_BAR", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)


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
