"""Time whole default fits against those of another installed release."""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from .jobs import Plan
from .tables import markdown


def seconds_to_fit(plants: Sequence[str], flags: Sequence[str]) -> float:
    """All of `plants fit` in a new process: imports, reading, training, heads and checkpoints."""
    with tempfile.TemporaryDirectory() as folder:
        command = [*plants, "fit", *flags, f"--trainer.default_root_dir={folder}"]
        started = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - started


def main(args: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", help="the plants command of the other release")
    parser.add_argument("--data", type=Path, default=Path("data"))
    parser.add_argument("--only", nargs="+", default=["Epilepsy", "HAR", "form"])
    options = parser.parse_args(args)
    ours = [sys.executable, "-m", "plants_lightning.cli"]
    rows = []
    for datasets in Plan(options.data.resolve(), Path(), only=options.only).datasets().values():
        for name, flags in datasets.items():
            before, now = seconds_to_fit([options.other], flags), seconds_to_fit(ours, flags)
            rows.append([name, f"{before:.0f}", f"{now:.0f}", f"{now / before:.1f}x"])
    print(markdown(["Dataset", "Other release (s)", "This one (s)", "Ratio"], rows))


if __name__ == "__main__":
    main()
