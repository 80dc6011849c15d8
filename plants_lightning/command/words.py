"""Telling the flags of a command line from their values, without its parser."""

from collections.abc import Iterator

_TRUTH_VALUES = ("true", "false", "yes", "no")


def walk(args: list[str]) -> Iterator[tuple[int, str | None, str]]:
    """The place, name and value of each flag. A bare word is a value without a name."""
    place = 0
    while place < len(args):
        word, following = args[place], args[place + 1 : place + 2]
        flag, joined, text = word.partition("=")
        name = flag.lstrip("-")
        if name and "config".startswith(name):  # the parser takes -c and --conf for it too
            name = "config"
        if not word.startswith("-"):
            yield place, None, word
        elif not joined and following and _is_value_of(flag, following[0]):
            yield place, name, following[0]
            place += 1
        else:
            yield place, name, text
        place += 1


def flags_in(args: list[str]) -> list[tuple[str, str]]:
    """The name and value of each flag."""
    return [(flag, text) for _, flag, text in walk(args) if flag is not None]


def places_of_bare_words(args: list[str]) -> list[int]:
    """Where the words stand that are neither a flag nor the value of one."""
    return [place for place, flag, _ in walk(args) if flag is None]


def asks_for_help(args: list[str]) -> bool:
    """Whether there is a --help, or the like of --data.help for a class."""
    return any(arg in ("-h", "--help") or arg.split("=")[0].endswith(".help") for arg in args)


def _is_value_of(flag: str, word: str) -> bool:
    if flag == "--trust_checkpoint":  # its value is optional
        return word.lower() in _TRUTH_VALUES
    return flag not in ("--print_config", "--help", "-h") and not word.startswith("--")
