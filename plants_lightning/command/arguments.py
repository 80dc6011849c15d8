"""What must be known of a command line before its parser can be set up."""

import argparse
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from plants_lightning.errors import InputError
from plants_lightning.storage.trust import Trust

from .inheritance import LIMITS
from .words import flags_in

_CLASS_SETTINGS = (
    "data",
    "probe",
    "optimizer",
    "lr_scheduler",
    "model.state_encoder",
    "model.transition_encoder",
    "model.extra_terms",
    "trainer.callbacks",
)
_CONFIG_SUFFIXES = (".yaml", ".yml", ".json")


def early_options(args: list[str]) -> argparse.Namespace:
    """The flags that decide the other flags' defaults."""
    parser = argparse.ArgumentParser(prog="plants", add_help=False, allow_abbrev=False)
    parser.add_argument("--ckpt_path")
    parser.add_argument("--trust_checkpoint", nargs="?", const="true", default="false")
    parser.add_argument("--data")
    parser.add_argument(*(f"--trainer.{name}" for name in LIMITS), dest="limit")
    options = parser.parse_known_args(args)[0]
    options.trust_checkpoint = _parsed(options.trust_checkpoint) is True
    return options


def users_trust(args: list[str]) -> Trust:
    """What the user's own flags and configs settle, and so take out of a checkpoint's hands."""
    passed: dict[str, set[str]] = {}
    for flag, text in flags_in(args):
        for name, value in _settings("" if flag == "config" else flag, _value_of(flag, text)):
            setting = name.removesuffix(".class_path").replace(".init_args", "")
            classes = passed.setdefault(setting, set())
            # The name of a file, which a stranger may have chosen, must not vouch for a class.
            if name.endswith(".class_path") or setting.removesuffix("+") in _CLASS_SETTINGS:
                classes.add(str(value))
    return Trust(passed, everything=early_options(args).trust_checkpoint)


def typed_settings(args: list[str]) -> set[str]:
    """The dotted names of the settings that flags give, apart from those in configs."""
    return {
        name
        for flag, text in flags_in(args)
        if flag != "config"
        for name, _ in _settings(flag, _parsed(text))
    }


def check_classes_are_named(args: list[str], inherited: Collection[str] = ()) -> None:
    """Refuse the like of --probe.plots before any --probe, which the parser explains badly.

    Args:
        args: What follows the command's name.
        inherited: The settings that a checkpoint gives.
    """
    named = set(inherited)
    for flag, text in flags_in(args):
        value = _value_of(flag, text)
        if flag == "config" and not isinstance(value, Mapping):
            return  # the parser will say what is wrong with that config
        for name, item in _settings("" if flag == "config" else flag, value):
            if item is not None:
                named.add(name.removesuffix(".class_path").replace("+", ""))
        for setting in _CLASS_SETTINGS:
            section = setting.partition(".")[0]  # which a config may give as another file
            if flag.startswith(f"{setting}.") and named.isdisjoint((setting, section)):
                raise InputError(
                    f"--{flag} is an argument of a class, so name that class before it with "
                    f"--{setting}. The classes are listed by --help all."
                )


def with_packaged_configs(args: list[str]) -> list[str]:
    """The arguments, with the name of any shipped config replaced by its path."""
    replaced: list[str] = []
    for arg in args:
        if arg.startswith("--config="):
            replaced += ["--config", _packaged_config(arg.removeprefix("--config="))]
        elif replaced and replaced[-1] in ("-c", "--config"):
            replaced.append(_packaged_config(arg))
        else:
            replaced.append(arg)
    return replaced


def _value_of(flag: str, text: str) -> Any:
    takes_config = flag in ("model", "trainer") or flag.removesuffix("+") in _CLASS_SETTINGS
    if flag == "config" or (takes_config and text.endswith(_CONFIG_SUFFIXES)):
        with suppress(OSError, ValueError):  # a config may also be given in place
            text = Path(text).read_text()
    return _parsed(text)


def _settings(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Each single value below `name`, by its dotted name."""
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _settings(f"{name}.{key}".lstrip("."), item)
    elif isinstance(value, list) and value:
        for item in value:
            yield from _settings(name, item)
    else:
        yield name, value


def _parsed(text: str) -> Any:
    try:
        return yaml.safe_load(text)
    except (yaml.YAMLError, ValueError):  # the parser proper says what is wrong
        return text


def _packaged_config(name: str) -> str:
    """The path of a shipped config such as "paper/forecasting"; any other name as it is."""
    if len(name) < 200 and not Path(name).is_file():
        package = Path(__file__).resolve().parents[1]
        relative = name.removeprefix("configs/").removesuffix(".yaml") + ".yaml"
        for folder in (package / "configs", package.parent / "configs"):
            if (folder / relative).is_file():
                return str(folder / relative)
    return name
