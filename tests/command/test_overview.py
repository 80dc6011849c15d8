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
