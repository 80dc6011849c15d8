from plants_lightning import progress
from tests.support import fit_command
from tests.terminal import on_a_terminal


def test_a_fit_draws_its_bar_on_a_terminal_alone(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_A_BAR", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    fit_command(tmp_path, "--config=classification", "--trainer.enable_progress_bar=true")
    assert "\r" not in capsys.readouterr().err
    terminal = on_a_terminal(monkeypatch)
    fit_command(tmp_path, "--config=classification", "--trainer.enable_progress_bar=true")
    assert "Training: 100%" in terminal.getvalue()
    assert "Fine-tuning: 100%" in terminal.getvalue()
