"""What must be known of a command line before its parser can be set up."""

import argparse
from pathlib import Path

from .runs import LIMITS


def early_options(args: list[str]) -> argparse.Namespace:
    """The flags that decide the other flags' defaults."""
    parser = argparse.ArgumentParser(prog="plants", add_help=False, allow_abbrev=False)
    parser.add_argument("--ckpt_path")
    parser.add_argument("--data")
    parser.add_argument(*(f"--trainer.{name}" for name in LIMITS), dest="limit")
    return parser.parse_known_args(args)[0]


def asks_for_help(args: list[str]) -> bool:
    return any(arg in ("-h", "--help") or arg.split("=")[0].endswith(".help") for arg in args)


def with_packaged_configs(args: list[str]) -> list[str]:
    split = [
        part
        for arg in args
        for part in (arg.split("=", 1) if arg.startswith("--config=") else [arg])
    ]
    return [
        _packaged_config(arg) if before in ("-c", "--config") else arg
        for before, arg in zip(["", *split], split, strict=False)
    ]


def _packaged_config(name: str) -> str:
    """The path of a shipped config such as "paper/forecasting"; any other name as it is."""
    if len(name) < 200 and not Path(name).is_file():
        package = Path(__file__).resolve().parent
        relative = name.removeprefix("configs/").removesuffix(".yaml") + ".yaml"
        for folder in (package / "configs", package.parent / "configs"):
            if (folder / relative).is_file():
                return str(folder / relative)
    return name
