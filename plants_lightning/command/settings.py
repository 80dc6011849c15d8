"""Working out a command's settings: from the data's task, a checkpoint, configs and flags."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jsonargparse import ArgumentParser, Namespace
from lightning.pytorch.cli import instantiate_class

from plants_lightning.callbacks import has_base_head
from plants_lightning.data import Schema
from plants_lightning.errors import InputError
from plants_lightning.storage import run_folders
from plants_lightning.storage.checkpoints import (
    BASE_CHECKPOINT,
    KEY,
    checkpoint_path,
    read_checkpoint,
)
from plants_lightning.training.defaults import model_defaults
from plants_lightning.training.pretrained import check_architecture

from . import arguments, optimiser_flags
from .console import hiding_notes, logger
from .inheritance import Inheritance
from .options import FIT_ONLY
from .trainer_defaults import schedule_for
from .words import asks_for_help

_WITH_NO_FIT = ("predict", "test")


@dataclass(frozen=True)
class Settings:
    """All that was decided before any model or Trainer is built.

    Attributes:
        command: fit, validate, test or predict.
        parser: That command's.
        config: As the parser of all commands gives it, but with `ckpt_path` unset. LightningCLI
            would read that file itself, unvetted, and let it override the user's flags.
        data: The datamodule, which has been read.
        ckpt_path: The checkpoint that the command starts from, if any.
        checkpoint: Its contents.
        inheritance: What it hands on.
        pretrained: The contents of the checkpoint whose weights a new run starts from, if any.
        typed: The dotted names of the settings that flags gave, apart from those in configs.
    """

    command: str
    parser: ArgumentParser
    config: Namespace
    data: Any
    ckpt_path: str | None
    checkpoint: dict[str, Any] | None
    inheritance: Inheritance | None
    pretrained: dict[str, Any] | None
    typed: set[str]

    @property
    def options(self) -> Namespace:
        """The command's own part of `config`."""
        return self.config[self.command]

    @hiding_notes(up_to=logging.WARNING)  # the fit made them, and they would seem to be of new data
    def training_data(self) -> Any:
        """The datamodule that the checkpoint's run trained on, or None if it does not say."""
        if self.inheritance is None or not (data := self.inheritance.training_data()):
            return None
        # A checkpoint does not choose the cache's folder, but the user may have.
        cache_dir = self.options.data.get("init_args.cache_dir")
        if cache_dir and data["class_path"] == self.options.data.class_path:
            data["init_args"] = {**data.get("init_args", {}), "cache_dir": cache_dir}
        datamodule = build_datamodule(self.parser.parse_object({"data": data}, defaults=True).data)
        if self.checkpoint and (trained_on := self.checkpoint[KEY].get("schema")):
            datamodule.expect(Schema.from_dict(trained_on), channels_only=True)
        datamodule.split("train")  # is read now, while the remarks are hidden
        return datamodule

    @property
    def has_other_data(self) -> bool:
        """Whether the data may have another training part than the checkpoint's run had."""
        config = self.checkpoint[KEY].get("config") if self.checkpoint else None
        data = self.options.data.as_dict()
        return bool(config and run_folders.data_differs(config.get("data"), data))

    def warn_of_other_data(self) -> None:
        """Say so if the data may have another training part than the checkpoint's run had."""
        if self.command != "fit" and self.has_other_data:  # a fit has just trained on this data
            logger.warning(
                "The data differs from the run's. Heads are fitted anew on its training part, "
                "without fine-tuning, and scored on its test part, which the encoders must not "
                "have trained on. To score the run's own answers on a whole new file, give "
                "--data.test_path alone."
            )


def parse_settings(
    parser: ArgumentParser, command_parsers: Mapping[str, ArgumentParser], args: list[str]
) -> Settings:
    """Parse, read the data, and parse again with the defaults that it calls for.

    Args:
        parser: Of the whole command line.
        command_parsers: Its parser for each command, whose defaults are changed.
        args: The command line, without the program's name.

    Raises:
        InputError: If the command, its checkpoint or its data cannot be used.
        SystemExit: From the parser, for help, --print_config or a bad flag.
    """
    args = arguments.with_packaged_configs(args)
    if not args or args[0] not in command_parsers or asks_for_help(args):
        parser.parse_args(args or ["--help"])
        raise InputError("Start with a command: fit, validate, test, predict or inspect.")
    command, flags = args[0], args[1:]
    own_parser, early = command_parsers[command], arguments.early_options(flags)
    fitting, typed = command == "fit", arguments.typed_settings(flags)
    if not fitting:
        _refuse_training_flags(command, typed)

    checkpoint, inheritance, inherited, is_folded = None, None, {}, False
    is_asked = {"data.horizons", "data.task"} & arguments.users_trust(flags).passed.keys()
    ckpt_name = early.ckpt_path or ("base" if is_asked and command in _WITH_NO_FIT else None)
    if ckpt_name is not None:
        ckpt_name = str(checkpoint_path(ckpt_name))
        checkpoint = read_checkpoint(ckpt_name)
        is_folded = checkpoint["hyper_parameters"].get("folded")
        if is_folded and fitting and "optimizer_states" not in checkpoint:
            raise InputError("The base model has no run to resume. Fit without --ckpt_path.")
        inheritance = Inheritance(checkpoint, arguments.users_trust(flags))
        inherited = inheritance.settings(fitting, early.data, bool(early.limit))
        if fitting and (root := run_folders.root_of_run(ckpt_name)):
            inherited["trainer.default_root_dir"] = str(root)
        if ckpt_name == str(BASE_CHECKPOINT):  # results do not belong in the package
            inherited["trainer.default_root_dir"] = "runs"
        if command == "predict":  # the run's normal steps say nothing of a new file's
            inherited.get("data", {}).get("init_args", {}).pop("normal_steps", None)
        own_parser.set_defaults(inherited)
    elif not fitting:
        raise InputError(
            f"plants {command} needs --ckpt_path, the last.ckpt of a run. Without one it can "
            "forecast (--data.horizons) or fill gaps (--data.task imputation)."
        )

    arguments.check_classes_are_named(flags, inherited)
    config = parser.parse_args(_without_printing(args))
    given = config[command]
    pretrained = _read_pretrained(given, typed) if fitting else None
    networks = (
        Inheritance(pretrained, arguments.users_trust(flags)).networks() if pretrained else {}
    )
    # The folds score every series, so none need be held out.
    tests_by_folds = fitting and given.folds and not (given.then_test or checkpoint)
    if tests_by_folds:
        _hold_out_nothing(given.data)
    data = build_datamodule(given.data)
    if checkpoint and (trained_on := checkpoint[KEY].get("schema")):
        data.expect(Schema.from_dict(trained_on), channels_only=command != "predict")

    if is_folded and not fitting and not has_base_head(data.schema.task):
        raise InputError(
            "This needs --ckpt_path, the last.ckpt of a run. The base model can only forecast "
            "(--data.horizons) or fill gaps (--data.task imputation)."
        )

    schedule: dict[str, Any] = {}
    if fitting:
        each_epoch = optimiser_flags.watches_validation(given)
        schedule = schedule_for(data, given.trainer, each_epoch, given.fine_tune is not False)
        _set_defaults(own_parser, "trainer", schedule)
        if checkpoint is None:
            _set_defaults(own_parser, "model", model_defaults(data.schema, data.crop_steps))
        own_parser.set_defaults(networks)
        _set_defaults(own_parser, "model", optimiser_flags.implied_model_settings(given))

    if fitting or args != _without_printing(args):  # else nothing has changed, and parsing is slow
        config = parser.parse_args(args)
    options = config[command]
    if fitting:
        options.trainer.update(Namespace(schedule))  # a config may spell out "unset" for these
        _keep_seed(options, inherited.get("seed_everything"))
        optimiser_flags.replace_model_settings(options, typed)
    if tests_by_folds:
        _hold_out_nothing(options.data)
    if pretrained:
        check_architecture(pretrained, options.model)
    ckpt_path, options.ckpt_path = ckpt_name or options.ckpt_path, None
    return Settings(
        command, own_parser, config, data, ckpt_path, checkpoint, inheritance, pretrained, typed
    )


def build_datamodule(config: Namespace) -> Any:
    """The datamodule that a parsed --data describes."""
    return instantiate_class((), config.as_dict())


def _hold_out_nothing(data: Namespace) -> None:
    if data.get("init_args.test_fraction", 0) is None:
        data.init_args.test_fraction = 0.0


def _refuse_training_flags(command: str, typed: set[str]) -> None:
    for flag in FIT_ONLY:
        if any(name.partition(".")[0] == flag for name in typed):
            raise InputError(f"--{flag} is for plants fit, and has no effect on plants {command}.")


def _read_pretrained(given: Namespace, typed: set[str]) -> dict[str, Any] | None:
    if given.pretrained is None:
        return None
    if given.ckpt_path is None:
        return read_checkpoint(checkpoint_path(given.pretrained))
    if "pretrained" in typed:
        raise InputError(
            "--pretrained starts a new run from a model's weights, and --ckpt_path resumes a run. "
            "Give one of them."
        )
    # A run's own config.yaml names what it started from, and may be given again to resume it.
    logger.info("The run resumes from --ckpt_path, so the config's pretrained model is not read.")
    return None


def _without_printing(args: list[str]) -> list[str]:
    """--print_config waits for the data's defaults, unless no data is named to give any."""
    others = [arg for arg in args if not arg.startswith("--print_config")]
    return others if len(others) > 1 else args


def _set_defaults(parser: ArgumentParser, section: str, values: Mapping[str, Any]) -> None:
    parser.set_defaults({f"{section}.{name}": value for name, value in values.items()})


def _keep_seed(options: Namespace, seed: int | None) -> None:
    """The restored state decides every later draw, so the run must record the seed behind it."""
    if seed is not None and options.seed_everything != seed:
        logger.warning("A resumed run keeps its seed, %s. For another, start a new run.", seed)
        options.seed_everything = seed
