"""Refusing a mistyped flag or a missing file at once, before PyTorch has taken seconds to load.

Only what is surely wrong is refused here. The parser and the readers judge all the rest.
"""

import ast
import sys
from collections.abc import Iterable
from difflib import get_close_matches
from functools import cache
from glob import escape
from importlib.util import find_spec
from pathlib import Path

from plants_lightning.errors import DatasetNotFoundError, missing_checkpoint

from .overview import COMMANDS
from .words import asks_for_help, flags_in, places_of_bare_words

TOP_LEVEL_FLAGS = (
    *("config", "print_config", "print_shtab", "seed_everything", "ckpt_path", "trust_checkpoint"),
    *("data", "model", "trainer", "probe", "auto_probe", "optimizer", "lr_scheduler"),
    *("pretrained", "fine_tune", "fine_tune_steps", "fine_tune_learning_rate"),
    *("then_test", "folds", "from_scratch", "output", "pooling", "answers", "segments", "plot"),
    *("window", "stride", "suggest", "count", "explain", "to"),
)
_OF_ANY_CLASS = ("class_path", "init_args", "dict_kwargs")
_USAGE_ERROR = 2  # the parser's status


def exit_on_slips(args: list[str]) -> None:
    """Exit with a message if the arguments of `plants` hold such a slip."""
    if not args or args[0] not in COMMANDS or asks_for_help(args):
        return
    flags = dict(flags_in(args[1:]))
    paths = [args[1:][place] for place in places_of_bare_words(args[1:])]
    reads_file = bool(paths) or flags.get("data") == "FileDataModule"
    for flag in flags:
        if (likely := _likely_meant(flag.removesuffix("+"), reads_file)) is not None:
            hint = f"Did you mean --{likely[0]}?" if likely else f"See: plants {args[0]} --help"
            print(f"error: --{flag} is not a flag of plants {args[0]}. {hint}", file=sys.stderr)
            raise SystemExit(_USAGE_ERROR)
    checkpoint = Path(flags.get("ckpt_path", "base")).expanduser()
    if str(checkpoint) not in ("base", "null", ".") and not checkpoint.is_file():
        raise SystemExit(f"error: {missing_checkpoint(checkpoint)}")
    paths += [flags["data.path"]] if reads_file and "data.path" in flags else []
    if len(paths) == 1 and flags.get("data", "FileDataModule") == "FileDataModule":
        path = Path(paths[0]).expanduser()
        # A WFDB record may be named without its suffix.
        if not path.exists() and not any(path.parent.glob(f"{escape(path.stem)}*.hea")):
            error = DatasetNotFoundError("The data", path.absolute(), "Check the path.")
            raise SystemExit(f"error: {error}")


def _likely_meant(flag: str, reads_file: bool) -> list[str] | None:
    """None if the parser may know the flag; else a list of the nearest one, if any is near."""
    section, *names = flag.split(".")
    if not _begins_any(section, TOP_LEVEL_FLAGS):
        homes = ("data", "trainer", "model")
        others = [f"{home}.{name}" for home in homes for name in _arguments(home)]
        exact = [other for other in others if other.endswith(f".{flag}")]
        return exact or get_close_matches(flag, [*TOP_LEVEL_FLAGS, *others], 1)
    known = _arguments(section) if names and (section != "data" or reads_file) else []
    if not known or _begins_any(names[0], [*known, *_OF_ANY_CLASS]):
        return None
    return [f"{section}.{name}" for name in get_close_matches(names[0], known, 1)]


def _begins_any(word: str, names: Iterable[str]) -> bool:
    """The parser takes abbreviations."""
    return any(name.startswith(word.replace("-", "_")) for name in names)


@cache
def _arguments(section: str) -> list[str]:
    """Those of the constructors behind a section, read from their source so as not to run it."""
    package, *files = {
        "data": ("plants_lightning.datamodules", "own/file.py", "own/supplied.py", "base.py"),
        "model": ("plants_lightning", "module.py"),
        "trainer": ("lightning", "pytorch/trainer/trainer.py"),
    }.get(section, ("plants_lightning",))
    spec = find_spec(package)
    assert spec and spec.origin
    return [
        argument.arg
        for file in files
        for node in ast.walk(ast.parse(Path(spec.origin).parent.joinpath(file).read_bytes()))
        if isinstance(node, ast.FunctionDef) and node.name == "__init__"
        for argument in (*node.args.args[1:], *node.args.kwonlyargs)
    ]
