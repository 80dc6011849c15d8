"""Keeping what is private to its author out of a checkpoint, which is made to be shared."""

import re
import sys
from collections.abc import Mapping
from typing import Any

from lightning.pytorch.loggers import Logger

WITHHELD = "<withheld>"
_SECRET_NAME = re.compile(
    r"(key|token|secret|password|passwd|passphrase|credential|auth|authorization|cookie|webhook"
    r"|host|endpoint|dsn|headers)s?([_-]|$)"
)
# No later command takes these from a checkpoint, and any of them may hold an account's details.
_NAME_ONLY = ("logger", "model_registry", "plugins", "profiler", "strategy")


def shareable(config: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """A run's settings without loggers' arguments, and without keys or addresses at any depth."""
    if config is None:
        return None
    config = dict(config)
    if isinstance(config.get("trainer"), Mapping):
        config["trainer"] = {
            name: _without_arguments(value) if name in _NAME_ONLY else value
            for name, value in config["trainer"].items()
        }
        if config["trainer"].get("model_registry"):
            config["trainer"]["model_registry"] = WITHHELD
    return _without_secrets(config, secret=False)


def _without_arguments(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_without_arguments(item) for item in value]
    return {"class_path": value.get("class_path")} if isinstance(value, Mapping) else value


def _without_secrets(value: Any, secret: bool) -> Any:
    if isinstance(value, Mapping):
        # A logger that is an argument of something else is one all the same.
        if _is_logger(value.get("class_path")) and "init_args" in value:
            return WITHHELD
        return {
            name: _without_secrets(item, secret or bool(_SECRET_NAME.search(str(name).lower())))
            for name, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [_without_secrets(item, secret) for item in value]
    return WITHHELD if isinstance(value, str) and (secret or "://" in value) else value


def _is_logger(class_path: Any) -> bool:
    """Asked of the user's own settings, whose classes the parser has already imported."""
    module, _, name = str(class_path).rpartition(".")
    named = getattr(sys.modules.get(module), name, None)
    return isinstance(named, type) and issubclass(named, Logger)
