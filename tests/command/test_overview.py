import re

import pytest

from plants_lightning import __version__, cli
from plants_lightning.command.overview import COMMANDS
from tests.support import run_python

WITHOUT_TORCH = """
import runpy, sys
sys.modules["torch"] = None
runpy.run_module("plants_lightning", run_name="__main__")
"""


@pytest.mark.parametrize(("flag", "text"), [("--version", __version__), ("--help", "predict")])
def test_the_version_and_the_help_need_no_torch(flag, text):
    assert text in run_python("-c", WITHOUT_TORCH, flag)


def test_the_help_lists_every_command():
    assert set(COMMANDS) == {"inspect", *cli.PLanTSCLI.subcommands()}


@pytest.mark.parametrize(("command", "count"), [("fit", 11), ("predict", 10)])
def test_a_commands_help_leads_with_its_main_flags_which_all_exist(command, count, capsys):
    def printed(*flags):
        with pytest.raises(SystemExit):
            cli.main([command, *flags])
        return capsys.readouterr().out

    lead, _, others = printed("--help").partition("All flags follow.")
    others += printed("--data.help", "FileDataModule").replace(".init_args", "")
    flags = re.findall(r"^  (--\S+)", lead, re.MULTILINE)
    assert len(flags) == count and len(lead.splitlines()) < 20
    assert [flag for flag in flags if f"{flag} " not in others] == []
