"""Messages name the command line's flags. For a caller in Python, they name arguments instead."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .errors import InputError

_IN_PYTHON = ContextVar("in_python", default=False)
# A flag is as often followed by the rest of its sentence, so only these words count as values.
_WORDS = "keep|fill|wide|channels_last|mean|sum|first|(?:step_)?regression|states|"
_WORDS += "classification|folders|annotations|atr|gbk"
_FLAG = re.compile(
    r"--(?:(?:data|probe|model|trainer)\.|(?=pretrained|trust_checkpoint|probe\b|fine_tune|"
    r"folds|window|stride|count|suggest|explain))"
    r"(?P<name>\w+)"
    rf"(?: (?P<value>'[^']*'|(?:\d+(?:\.\d+)?|true|false|{_WORDS})\b))?"
)


def for_caller(message: str) -> str:
    """The message as it is, or within `naming_arguments` with its flags as Python arguments."""
    if not _IN_PYTHON.get():
        return message
    message = _FLAG.sub(_as_argument, message)
    return re.sub(r"\b([\w=]+) \(\1(?: in Python)?\)", r"\1", message)  # it named both already


@contextmanager
def naming_arguments() -> Iterator[None]:
    """In this thread, have errors and log lines say `gaps='keep'` for `--data.gaps keep`."""
    for name, logger in list(logging.root.manager.loggerDict.items()):
        if name.startswith("plants_lightning") and isinstance(logger, logging.Logger):
            logger.addFilter(_reworded)  # a parent's filters do not see its children's lines
    token = _IN_PYTHON.set(True)
    try:
        yield
    except InputError as error:
        error.args = (for_caller(str(error)),)
        raise
    finally:
        _IN_PYTHON.reset(token)


def _reworded(record: logging.LogRecord) -> bool:
    if _IN_PYTHON.get():
        record.msg, record.args = for_caller(record.getMessage()), ()
    return True


def _as_argument(flag: re.Match[str]) -> str:
    name, value = flag["name"], flag["value"]
    if value is None:
        return name
    if value in ("true", "false"):
        return f"{name}={value.capitalize()}"
    if value.startswith("'["):  # a list, in quotes for the shell
        return f"{name}={value[1:-1]}"
    return f"{name}={value!r}" if value[0].isalpha() else f"{name}={value}"
