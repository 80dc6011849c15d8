import logging

from plants_lightning import progress


def test_only_a_slow_stage_is_reported_in_a_log(caplog, monkeypatch):
    caplog.set_level(logging.INFO, "plants_lightning")
    assert list(progress.tracked("abcd", 4, "Reading")) == list("abcd")
    assert not caplog.messages
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    list(progress.tracked("ab", 2, "Reading"))
    assert caplog.messages == ["Reading: 50%", "Reading: 100%"]


def test_a_terminal_gets_a_bar(caplog, capsys, monkeypatch):
    caplog.set_level(logging.INFO, "plants_lightning")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_A_BAR", 0)
    assert list(progress.tracked("abcd", 4, "Reading")) == list("abcd")
    assert "0/4" in capsys.readouterr().err
