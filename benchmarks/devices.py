"""Check a machine's GPUs: the device tests, every task's answers, and the speed."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import torch

from . import device_answers, speed
from .tables import markdown

_TESTS = Path(__file__).resolve().parents[1] / "tests" / "test_devices.py"
_OUTCOMES = {"failure": "FAILED", "error": "FAILED", "skipped": "skipped"}


def outcomes(report: str) -> list[list[str]]:
    """A row for each test in pytest's XML report: its name, its result, and the reason."""
    rows = []
    for case in ElementTree.fromstring(report).iter("testcase"):
        name = case.get("name", "").removeprefix("test_").replace("_", " ")
        result, reason = "passed", ""
        for child in case:
            if child.tag in _OUTCOMES:
                result, reason = _OUTCOMES[child.tag], child.get("message", "").partition("\n")[0]
        rows.append([name, result, reason[:80]])
    return rows


def main(args: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", choices=("cuda", "cpu"), default="cuda")
    device = parser.parse_args(args).device
    if device == "cuda" and not torch.cuda.is_available():
        raise SystemExit(
            f"PyTorch {torch.__version__} sees no GPU. Check its build and the driver."
        )
    for number in range(torch.cuda.device_count()):
        print(f"GPU {number}: {torch.cuda.get_device_name(number)}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder) / "report.xml"
        pytest = ["-m", "pytest", "-q", str(_TESTS), "-k", device, f"--junitxml={report}"]
        done = subprocess.run([sys.executable, *pytest], stdout=sys.stderr)
        if not report.exists():
            raise SystemExit('The tests did not run. Install them with: pip install ".[dev]"')
        table = markdown(["Test", "Result", "Reason"], outcomes(report.read_text()))
    print(f"\n## Device tests\n\n{table}\n", flush=True)
    header, *rows = device_answers.answers(device)
    print(f"## {device_answers.answers.__doc__}\n\n{markdown(header, rows)}\n", flush=True)
    speed.main(["--device", device, "--parts", "compiled"])
    if done.returncode or any(row[-1] != "passed" for row in rows):
        raise SystemExit("A check failed.")


if __name__ == "__main__":
    main()
