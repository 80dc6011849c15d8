"""`plants fit data.csv`: a path without a flag stands for `FileDataModule` on that path."""

import json

from plants_lightning.errors import InputError

from .arguments import typed_settings
from .words import places_of_bare_words

_DATA_CLASS = "--data=FileDataModule"


def with_data_flags(flags: list[str]) -> list[str]:
    """What follows a command's name, with any bare path spelt out as flags.

    Raises:
        InputError: If there are several paths, or flags name the data too.
    """
    places = places_of_bare_words(flags)
    if not places:
        return flags
    path = flags[places[0]]
    if len(places) > 1:
        raise InputError(
            f"{path!r} and {flags[places[1]]!r} both lack a flag, and only one data path may. Put "
            "several files in a folder, and write a list of values as '[a, b]'."
        )
    others = [*flags[: places[0]], *flags[places[0] + 1 :]]
    if typed_settings(others) & {"data", "data.class_path", "data.path", "data.init_args.path"}:
        raise InputError(
            f"{path!r} lacks a flag, so it names the data, as --data or --data.path does too. "
            "Give the data once, and write a list of values as '[a, b]'."
        )
    # The parser needs the class before its settings, and a later --config may name other data.
    settings = [place for place, flag in enumerate(others) if flag.startswith("--data.")]
    if settings:
        others.insert(settings[0], _DATA_CLASS)
    # After --data.path, the parser would take a name like "a: b.csv" for a mapping.
    setting = json.dumps({"path": path}, ensure_ascii=False)
    return [*others, _DATA_CLASS, f"--data.init_args={setting}"]
