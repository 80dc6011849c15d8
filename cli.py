"""The `plants` command."""

import logging
import shutil
import sys
from pathlib import Path
from typing import Any

import yaml
from jsonargparse import ArgumentParser, Namespace
from lightning import Trainer
from lightning.pytorch.callbacks.progress import ProgressBar
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI, instantiate_class
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.plugins.io import CheckpointIO
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException

from plants_lightning import __version__, datamodules
from plants_lightning.callbacks import PROBES, EmbeddingWriter, LastCheckpoint, Probe
from plants_lightning.callbacks.progress import StepBar
from plants_lightning.callbacks.writer import OutputPooling
from plants_lightning.command import arguments, slurm
from plants_lightning.command.allocator import keep_freed_memory
from plants_lightning.command.console import configure_output, is_rank_zero, logger, users_mistake
from plants_lightning.command.inheritance import Inheritance
from plants_lightning.command.trainer_defaults import trainer_settings
from plants_lightning.data import Schema
from plants_lightning.data.tensors import check_shape
from plants_lightning.datamodules import FileDataModule, TimeSeriesDataModule, inspection
from plants_lightning.errors import InputError
from plants_lightning.module import PLanTS
from plants_lightning.storage import run_folders
from plants_lightning.storage.checkpoints import KEY, AtomicCheckpointIO, read_checkpoint
from plants_lightning.storage.files import atomic_path, unused_path
from plants_lightning.storage.output_tables import check_suffix
from plants_lightning.storage.privacy import shareable
from plants_lightning.training import defaults
from plants_lightning.training.unsupported import refuse_unsupported

_DESCRIPTION = (
    "Learn embeddings of time series without labels, score them, and apply them to new data. "
    "`plants inspect` shows how a dataset is understood."
)
_TRAINER_DEFAULTS = {
    "devices": 1,
    "check_val_every_n_epoch": None,
    "num_sanity_val_steps": 0,
    "log_every_n_steps": 10,
    "enable_model_summary": False,
}


class PLanTSCLI(LightningCLI):
    """Settings come from, in rising priority: the data's task, a checkpoint, configs, flags."""

    def __init__(self, args: list[str]) -> None:
        self.checkpoint: dict[str, Any] | None = None
        self.requeued_from: Path | None = None
        super().__init__(
            PLanTS,
            TimeSeriesDataModule,
            subclass_mode_data=True,
            save_config_callback=None,
            trainer_defaults=_TRAINER_DEFAULTS,
            seed_everything_default=0,
            parser_kwargs={"prog": "plants", "description": _DESCRIPTION, "version": __version__},
            auto_configure_optimizers=False,
            load_from_checkpoint_support=False,
            args=args,
        )

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_subclass_arguments(Probe, "probe", required=False)
        parser.add_argument(
            "--auto_probe", type=bool, default=True, help="Without --probe, use the task's."
        )
        parser.set_defaults({"model.in_channels": 1})  # replaced once the data has been read

    def _prepare_subcommand_parser(
        self, klass: type, subcommand: str, **kwargs: Any
    ) -> LightningArgumentParser:
        parser = self.init_parser(**kwargs)
        self._add_arguments(parser)
        parser.add_argument("--ckpt_path", type=str | None, help="A run's last.ckpt.")
        parser.add_argument(
            "--trust_checkpoint",
            type=bool,
            nargs="?",
            const=True,
            default=False,
            help="Build any class that the checkpoint names, which runs that class's code.",
        )
        if subcommand == "fit":
            parser.add_argument("--then_test", type=bool, default=False, help="Test once trained.")
        if subcommand == "predict":
            parser.add_argument(
                "--output", type=str | None, help="Embeddings: .npz, .csv or .parquet."
            )
            parser.add_argument(
                "--answers", type=str | None, help="Labels, forecasts or alarms: .csv or .parquet."
            )
            parser.add_argument(
                "--pooling",
                type=OutputPooling,
                default="auto",
                help="Over time; none keeps each step.",
            )
        return parser

    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        """Parse, read the data, and parse again with the defaults that it calls for."""
        args = arguments.with_packaged_configs(args)
        if not args or args[0] not in self.subcommands() or arguments.asks_for_help(args):
            self.config = parser.parse_args(args or ["--help"])
            raise InputError("Start with a command: fit, validate, test, predict or inspect.")
        command, early = args[0], arguments.early_options(args[1:])
        subparser = self._parser(command)
        if early.ckpt_path is not None:
            self.checkpoint = read_checkpoint(early.ckpt_path)
            self.inheritance = Inheritance(self.checkpoint, arguments.users_trust(args[1:]))
            inherited = self.inheritance.settings(command == "fit", early.data, bool(early.limit))
            if command == "fit" and (root := run_folders.root_of_run(early.ckpt_path)):
                inherited["trainer.default_root_dir"] = str(root)
            subparser.set_defaults(inherited)
        elif command != "fit":
            raise InputError(f"plants {command} needs --ckpt_path, the last.ckpt of a run.")
        silent = [arg for arg in args if not arg.startswith("--print_config")]
        # With no data named, there are only the general defaults to print.
        given = parser.parse_args(silent if len(silent) > 1 else args)[command]
        self.datamodule = data = _datamodule(given.data)
        if self.checkpoint and (trained_on := self.checkpoint[KEY]["schema"]):
            data.expect(Schema.from_dict(trained_on), channels_only=command != "predict")
        if command == "fit":
            lengths = data.require("train").lengths()
            chosen = trainer_settings(given.trainer, lengths, data.epoch_batches)
            subparser.set_defaults({f"trainer.{name}": value for name, value in chosen.items()})
            if self.checkpoint is None:
                model = defaults.model_defaults(data.schema, data.crop_steps)
                subparser.set_defaults({f"model.{name}": value for name, value in model.items()})
        self.config = parser.parse_args(args)
        if command == "fit":  # a config that spells out every default must not undo these
            self.config.fit.trainer.update(Namespace(chosen))
            if self.checkpoint is not None:
                _keep_seed(self.config.fit, inherited.get("seed_everything"))

    def _parse_ckpt_path(self) -> None:
        """Lightning would let the checkpoint override flags; here it only gave defaults."""

    def instantiate_classes(self) -> None:
        self.config_init = self.parser.instantiate(self.config)
        options, data = self.config_init[self.subcommand], self.datamodule
        self.model = options.model
        check_shape((1, 1, len(data.schema.channels)), self.model.hparams["in_channels"])
        trainer = dict(vars(options.trainer))
        callbacks = _as_list(trainer["callbacks"])
        self.probe = self._choose_probe(options, callbacks)
        if self.probe is not None and self.probe not in callbacks:
            callbacks.insert(0, self.probe)
        if trainer["enable_progress_bar"] is not False and not any(
            isinstance(c, ProgressBar) for c in callbacks
        ):
            callbacks.append(StepBar())
        plugins = _as_list(trainer["plugins"])
        if not any(isinstance(plugin, CheckpointIO) for plugin in plugins):
            trainer["plugins"] = [*plugins, AtomicCheckpointIO()]
        if self.subcommand == "fit":
            self.folder = self._start_run(trainer, callbacks)
        else:
            self.folder = Path(trainer["default_root_dir"] or Path(options.ckpt_path).parent)
            trainer["logger"] = trainer["logger"] or False
        if self.probe is not None:
            self.probe.root = self.folder
        if self.subcommand == "predict":
            callbacks.append(self._writer(options))
        trainer |= {"callbacks": callbacks, "default_root_dir": self.folder}
        try:
            self.trainer = Trainer(**trainer)
            refuse_unsupported(self.trainer, training=self.subcommand == "fit")
        except (ValueError, MisconfigurationException) as error:
            if self.subcommand == "fit" and is_rank_zero():
                shutil.rmtree(self.folder)  # claimed a moment ago, and holds only settings
            raise InputError(str(error)) from error

    def _choose_probe(self, options: Namespace, callbacks: list[Any]) -> Probe | None:
        data = self.datamodule
        listed = next((callback for callback in callbacks if isinstance(callback, Probe)), None)
        probe, task = listed or options.get("probe"), data.schema.task
        if probe is not None and (probe.task == task or self.checkpoint is None):
            probe.check_task(task)
            return probe
        if not options.auto_probe or task not in PROBES:
            return None
        # A public dataset can be read again, so its head waits until answers are asked for.
        return PROBES[task](save_head=isinstance(data, FileDataModule))

    def _start_run(self, trainer: dict[str, Any], callbacks: list[Any]) -> Path:
        dump = self._parser("fit").dump(self.config.fit, skip_none=False)
        config = yaml.safe_load(dump)
        for name in ("ckpt_path", "trust_checkpoint", "then_test"):  # of this command alone
            del config[name]
        config["data"] = run_folders.with_absolute_paths(config["data"])
        folder = Path(trainer["default_root_dir"] or "runs").resolve()
        config["trainer"]["default_root_dir"] = str(folder)
        job = [shareable(config), self.config.fit.ckpt_path]
        self.requeued_from = slurm.interrupted_checkpoint(folder, job)
        if is_rank_zero():  # the other ranks write nothing, so they need no folder
            folder = run_folders.claim_folder(folder, "version_")
            slurm.mark_run(folder, job)
            with atomic_path(folder / "config.yaml") as partial:
                partial.write_text(yaml.safe_dump(config, sort_keys=False))
        if trainer["logger"] in (None, True):
            trainer["logger"] = CSVLogger(folder, name="", version="")
        if trainer["enable_checkpointing"] is not False:
            callbacks.append(LastCheckpoint(folder / "last.ckpt", config))
        return folder

    def _writer(self, options: Namespace) -> EmbeddingWriter:
        output, answers = options.output, options.answers
        if output is None and answers is None:
            output = unused_path(self.folder / "embeddings.npz")
        paths = [
            Path(path).resolve()
            for path in (output, answers, getattr(self.datamodule, "path", None))
            if path
        ]
        if len(set(paths)) < len(paths):
            raise InputError("--output, --answers and --data.path must be different files.")
        return EmbeddingWriter(output, options.pooling, answers)

    def _run_subcommand(self, subcommand: str) -> None:
        options = self.config[subcommand]
        inputs = {"model": self.model, "datamodule": self.datamodule}
        if subcommand == "fit":
            start = self.requeued_from or options.ckpt_path
            first_step = read_checkpoint(start)["global_step"] if start else None
            self.trainer.fit(**inputs, ckpt_path=start, weights_only=True)
            if self.trainer.global_step == first_step:
                logger.warning("The run had already finished. To go on, raise --trainer.max_steps.")
                self.trainer.save_checkpoint(self.folder / "last.ckpt", weights_only=False)
            self._report(f"The run is in {self.folder}")
            if not options.then_test:
                return
            subcommand = "test"
        else:
            assert self.checkpoint is not None
            self.model.on_load_checkpoint(self.checkpoint)
            self.model.load_state_dict(self.checkpoint["state_dict"])
        if subcommand == "predict":
            if options.answers is not None:
                self._restore_head()
            self.trainer.predict(**inputs, return_predictions=False)
            return
        if self.probe is None:
            raise InputError("There is nothing to score without labels or horizons, and a probe.")
        if subcommand == "test" and self.checkpoint:
            self._warn_of_other_data()
        getattr(self.trainer, subcommand)(**inputs, verbose=False)
        self._report(f"The results are in {self.probe.folder}" if self.probe.folder else "")

    def _warn_of_other_data(self) -> None:
        assert self.checkpoint is not None
        trained_on = (self.checkpoint[KEY].get("config") or {}).get("data")
        if run_folders.data_differs(trained_on, self.config[self.subcommand].data.as_dict()):
            logger.warning(
                "The data differs from the run's. Heads are fitted anew on its training part and "
                "scored on its test part, which the encoders must not have trained on. To score "
                "a whole new file with the run's own training data, give --data.test_path alone."
            )

    def _restore_head(self) -> None:
        """Take the head from the checkpoint, or fit it on the data that the run trained on."""
        assert self.checkpoint is not None
        if self.probe is None:
            raise InputError(
                "There are no answers to give: the model was trained without labels or horizons."
            )
        self.probe.head = (
            self.checkpoint.get("callbacks", {}).get(self.probe.state_key, {}).get("head")
        )
        if self.probe.head is None and (data := self.inheritance.training_data()):
            logger.info("Fitting the head on the run's training data.")
            checked = self._parser("predict").parse_object({"data": data}, defaults=True).data
            self.probe.head = self.probe.fit_head(self.model.averaged.eval(), _datamodule(checked))

    def _report(self, closing: str) -> None:
        if self.trainer.is_global_zero:
            print(
                "",
                *filter(None, [self.probe and self.probe.summary, closing]),
                sep="\n",
                flush=True,
            )


def inspect(args: list[str]) -> None:
    parser = ArgumentParser(prog="plants inspect", description="Show how a dataset is understood.")
    parser.add_subclass_arguments(TimeSeriesDataModule, "data", required=True)
    parser.add_argument(
        "--plot", type=str, default="spectrum.png", help="Where to draw the spectrum."
    )
    options = parser.parse_args(args)
    check_suffix(options.plot, (".png", ".svg", ".pdf"))
    data = _datamodule(options.data)
    if isinstance(data, FileDataModule):  # the report holds what the readers would log
        logger.setLevel(logging.ERROR)
    print(inspection.describe(data))
    with atomic_path(path := unused_path(options.plot)) as partial:
        inspection.spectrum_figure(data).savefig(partial, dpi=110)
    print(f"\nThe spectrum is in {path}")


def _keep_seed(options: Namespace, seed: int | None) -> None:
    """The restored state decides every later draw, so the run must record the seed behind it."""
    if seed is not None and options.seed_everything != seed:
        logger.warning("A resumed run keeps its seed, %s. For another, start a new run.", seed)
        options.seed_everything = seed


def _datamodule(config: Namespace) -> TimeSeriesDataModule:
    return instantiate_class((), config.as_dict())


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list) else [] if value is None else [value]


def main(args: list[str] | None = None) -> None:
    args = sys.argv[1:] if args is None else args
    configure_output()
    keep_freed_memory()
    for name in datamodules.__all__:  # the parser finds classes by name once they are loaded
        getattr(datamodules, name)
    try:
        if args[:1] == ["inspect"]:
            inspect(args[1:])
        else:
            PLanTSCLI(args)
    except SIGTERMException:
        print("Stopped. Resume with: plants fit --ckpt_path <the run's last.ckpt>", file=sys.stderr)
        raise SystemExit(143) from None
    except (ValueError, OSError, RuntimeError, MisconfigurationException) as error:
        if (cause := users_mistake(error)) is None:
            raise
        raise SystemExit(f"error: {cause}") from None


if __name__ == "__main__":
    main()
