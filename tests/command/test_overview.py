import re
import subprocess
import sys

import pytest

from plants_lightning import __version__, cli
from plants_lightning.command.overview import COMMANDS
from plants_lightning.command.slips import exit_on_slips
from tests.support import ROOT, run_python

WITHOUT_TORCH = """
import runpy, sys
sys.modules["torch"] = None
runpy.run_module("plants_lightning", run_name="__main__")
"""


@pytest.mark.parametrize(
    ("flag", "text"), [("--version", __version__), ("--help", "predict"), ("fit -h", "--folds")]
)
def test_the_version_and_the_help_need_no_torch(flag, text):
    assert text in run_python("-c", WITHOUT_TORCH, *flag.split())


def test_the_help_lists_every_command():
    assert set(COMMANDS) == {"inspect", "embed", "similar", *cli.PLanTSCLI.subcommands()}


def printed_by(capsys, *args):
    with pytest.raises(SystemExit):
        cli.main(list(args))
    return capsys.readouterr().out


@pytest.mark.parametrize("command", COMMANDS)
def test_the_main_flags_exist_and_no_flag_is_taken_for_a_slip(command, capsys):
    short = printed_by(capsys, command, "--help")
    everything = printed_by(capsys, command, "--help", "all")
    everything += printed_by(capsys, command, "--data.help", "FileDataModule")
    known = set(re.findall(r"^  (?:-\w.*?, )?(--[\w.]+)", everything, re.MULTILINE))
    known = {flag.replace(".init_args", "") for flag in known}
    known |= {"embed": {"--output", "--pooling"}, "similar": {"--to", "--count", "--output"}}.get(
        command, set()
    )
    main = set(re.findall(r"^  (--\S+)", short, re.MULTILINE))
    assert len(short.splitlines()) <= 80 and set() < main < known
    others = [f"{flag}=null" for flag in known - {"--data.path"} if not flag.endswith("help")]
    exit_on_slips([command, *others, "--data=FileDataModule"])


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("fit cli.py --data.horizon_steps 3", "Did you mean --data.horizons?"),
        ("fit cli.py --trainer.max_stpes=3", "Did you mean --trainer.max_steps?"),
        ("fit cli.py --model.dpeth 3", "Did you mean --model.depth?"),
        ("fit cli.py --horizons 3", "Did you mean --data.horizons?"),
        ("predict cli.py --anwsers a.csv", "Did you mean --answers?"),
        ("fit absent.csv", "absent.csv. Check the path."),
        ("fit --data FileDataModule --data.path absent.csv", "absent.csv. Check the path."),
        ("predict cli.py --ckpt_path absent.ckpt", "There is no checkpoint file at absent.ckpt"),
    ],
)
def test_a_slip_is_refused_without_torch(args, message):
    command = [sys.executable, "-c", WITHOUT_TORCH, *args.split()]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode and done.stderr.startswith("error: ") and message in done.stderr


def test_what_may_be_right_is_left_to_the_parser(tmp_path):
    (tmp_path / "100.hea").touch()
    exit_on_slips(["fit", str(tmp_path / "100"), "--conf=a.yaml", "--trainer.callbacks+=Timer"])
    exit_on_slips(["fit", "--data=own.Module", "--data.anything=1", "--probe.anything", "-1"])
    exit_on_slips(["predict", str(tmp_path), "--ckpt_path=base", "--trainer.logger.name=a"])
