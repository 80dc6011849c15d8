"""Where the `plants` command starts. It loads the rest only if there is work to do."""

import gc
import sys
from importlib import import_module

from .command.overview import exit_with_overview
from .command.slips import exit_on_slips


def main() -> None:
    """Run `plants` with the process's arguments."""
    exit_with_overview(sys.argv[1:])
    exit_on_slips(sys.argv[1:])
    from .progress import ongoing  # even tqdm would slow --version down

    gc.disable()  # collecting garbage would take a quarter of the imports' time
    with ongoing("Loading PyTorch"):
        cli = import_module("plants_lightning.cli")
    gc.freeze()
    gc.enable()
    cli.main()


if __name__ == "__main__":
    main()
