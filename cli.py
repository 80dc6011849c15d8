"""The `plants` command."""

import logging
import sys
import warnings
from functools import cache
from pathlib import Path
from typing import Any

from jsonargparse import ArgumentParser
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from torch.optim import Optimizer

from plants_lightning import __version__, datamodules
from plants_lightning.applying.other_device import head_for
from plants_lightning.applying.training_data import at_hand
from plants_lightning.callbacks import EmbeddingWriter, Probe
from plants_lightning.command import next_steps
from plants_lightning.command.allocator import keep_freed_memory
from plants_lightning.command.arguments import check_classes_are_named
from plants_lightning.command.callbacks import (
    all_callbacks,
    check_files,
    choose_probe,
    predict_writer,
)
from plants_lightning.command.console import (
    configure_output,
    exiting_on_mistakes,
    hiding_notes,
    log_warning,
    report,
)
from plants_lightning.command.embedding import EMBEDDING_COMMANDS, with_writer
from plants_lightning.command.next_steps import shown_path
from plants_lightning.command.optimiser_flags import use_optimiser_flags
from plants_lightning.command.options import (
    REPLACED_ARGUMENTS,
    TRAINER_DEFAULTS,
    add_command_options,
    as_list,
)
from plants_lightning.command.overview import (
    COMMANDS,
    DESCRIPTION,
    exit_with_overview,
    usage,
)
from plants_lightning.command.run import Run
from plants_lightning.command.settings import build_datamodule, parse_settings
from plants_lightning.command.short_form import with_data_flags
from plants_lightning.command.stages import LabelledStages
from plants_lightning.command.words import asks_for_help
from plants_lightning.data.tensors import check_shape
from plants_lightning.datamodules import FileDataModule, TimeSeriesDataModule, inspection
from plants_lightning.errors import InputError
from plants_lightning.inference.base_network import is_folded
from plants_lightning.module import PLanTS
from plants_lightning.progress import ongoing
from plants_lightning.storage.files import atomic_path, unused_path
from plants_lightning.storage.output_formats import FIGURE_SUFFIXES, check_suffix
from plants_lightning.training.pretrained import take_over


def main(args: list[str] | None = None) -> None:
    """Run `plants` with these arguments, or else the process's. A mistake raises `SystemExit`."""
    if args is None:  # a program that passes its own keeps its way with warnings
        args, warnings.showwarning = sys.argv[1:], log_warning
    exit_with_overview(args)
    console = configure_output()
    keep_freed_memory()
    for name in datamodules.__all__:  # the parser finds classes by name once they are loaded
        getattr(datamodules, name)
    with exiting_on_mistakes():
        writer, typed = None, args[1:]
        if args and args[0] in EMBEDDING_COMMANDS:
            args, writer = with_writer(args[0], typed)
        if args and args[0] in COMMANDS:
            wants_all = args[-2:] in (["--help", "all"], ["-h", "all"])
            args = [args[0], *(["--help"] if wants_all else with_data_flags(args[1:]))]
        if args[:1] == ["inspect"]:
            console.finish([inspect(args[1:])], next_steps.after_inspect(typed))
            return
        # The fit has said how its data is read.
        rereads = args[:1] != ["fit"] and not next_steps.data_words(typed)
        with hiding_notes(rereads):
            command = PLanTSCLI(args, writer)
        console.finish(command.written, command.next_command(typed))


class PLanTSCLI(LightningCLI):
    """Runs fit, validate, test or predict. Lightning calls the hooks in the order given here.

    Args:
        args: The command line, without the program's name.
        writer: What to write of the data once the model is ready, in place of predict's own.

    Attributes:
        written: The files and folders that the command has made.
    """

    def __init__(self, args: list[str], writer: EmbeddingWriter | None = None) -> None:
        self.writer, self.written = writer, list[str | Path]()
        self.command_parsers: dict[str, ArgumentParser] = {}
        # A parser takes a while to build, so only the named command gets one.
        named = {name: skip for name, skip in self.subcommands().items() if name in args[:1]}
        if named:
            self.subcommands = lambda: named  # type: ignore[method-assign]
        about = {"prog": "plants", "description": DESCRIPTION, "version": __version__}
        try:
            super().__init__(
                PLanTS,
                TimeSeriesDataModule,
                subclass_mode_data=True,
                save_config_callback=None,
                trainer_defaults=TRAINER_DEFAULTS,
                seed_everything_default=0,
                parser_kwargs={**about, **{name: {"command": name} for name in self.subcommands()}},
                auto_configure_optimizers=False,  # it would hand over the frozen average too
                load_from_checkpoint_support=False,
                args=args,
            )
        except InputError:
            if hasattr(self, "run"):
                self.run.remove_if_unused()
            raise

    @staticmethod
    def subcommands() -> dict[str, set[str]]:
        return {
            name: skip | REPLACED_ARGUMENTS for name, skip in LightningCLI.subcommands().items()
        }

    def init_parser(self, command: str | None = None, **kwargs: Any) -> LightningArgumentParser:
        parser = super().init_parser(**kwargs)
        if command is not None:
            parser.usage = usage(command)
            add_command_options(parser, command)
            self.command_parsers[command] = parser
        return parser

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_subclass_arguments(Probe, "probe", required=False)
        parser.add_argument(
            "--auto_probe", type=bool, default=True, help="Without --probe, use the task's."
        )
        parser.add_optimizer_args((Optimizer,))
        parser.add_lr_scheduler_args()
        parser.set_defaults({"model.in_channels": 1})  # replaced once the data has been read

    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        self.settings = parse_settings(parser, self.command_parsers, args)
        self.config, self.datamodule = self.settings.config, self.settings.data

    def instantiate_classes(self) -> None:
        self.config_init = self.parser.instantiate(self.config)
        options = self.config_init[self.subcommand]
        self.model = options.model
        if self.subcommand == "fit" or not is_folded(self.model):  # which takes any channels
            channels = len(self.datamodule.schema.channels)
            check_shape((1, 1, channels), self.model.hparams["in_channels"])
        if self.settings.pretrained:
            take_over(self.model, self.settings.pretrained, self.datamodule)
        if self.subcommand == "fit":
            use_optimiser_flags(self.model, options, self.datamodule.epoch_batches)
        elif self.settings.checkpoint:  # a fit restores more than this
            self.model.on_load_checkpoint(self.settings.checkpoint)
            self.model.load_state_dict(self.settings.checkpoint["state_dict"])
        # A public dataset can be read again, so its head waits until answers are asked for.
        save_head = isinstance(self.datamodule, FileDataModule)
        self.probe = choose_probe(self.settings, options, save_head)
        self.labelled_stages = LabelledStages(
            self.settings, vars(options.trainer), self.model, self.probe
        )
        self.run = Run.open(self.settings)
        if self.subcommand == "predict" and not self.writer:
            self.writer = predict_writer(self.settings, options, self.run.folder)
        if self.writer:
            check_files(self.writer, self.settings)
        callbacks = all_callbacks(self.settings, options, self.probe, self.run)
        self.trainer = self.run.trainer(vars(options.trainer), callbacks + as_list(self.writer))

    def fit(self, model: PLanTS, datamodule: TimeSeriesDataModule) -> None:
        """Pretrain in a new run folder, fine-tune if there are labels, and test if asked to."""
        options, folder = self.settings.options, self.run.folder
        self.run.fit(self.trainer, model, datamodule)
        self.labelled_stages.fine_tune(self.run)
        self.written.append(f"the run to {shown_path(folder)}")
        if self.probe and not (options.then_test or options.folds):  # which say more
            report(self.probe.summary)
        try:
            if folds := self.labelled_stages.cross_validate(folder / "folds"):
                report(folds)
                self.written.append(f"the folds' results to {shown_path(folder / 'folds')}")
            if options.then_test:
                self.test(model, datamodule)
            if self.writer:
                self._write(model, datamodule)
        except BaseException:
            report(f"The run itself is finished, and is in {shown_path(folder)}")
            raise

    def validate(self, model: PLanTS, datamodule: TimeSeriesDataModule) -> None:
        """Print the probe's scores on the validation data."""
        probe = self._scoring_probe()
        self.trainer.validate(model, datamodule=datamodule, verbose=False)
        report(probe.summary)

    def test(self, model: PLanTS, datamodule: TimeSeriesDataModule) -> None:
        """Score the test data, and save the scores, predictions and plots."""
        probe = self._scoring_probe()
        self.settings.warn_of_other_data()
        if self.subcommand == "test" and not self.settings.has_other_data:
            assert self.settings.checkpoint is not None
            probe.restore_head(self.settings.checkpoint, model.averaged, lambda: None)
        self.labelled_stages.train_control()
        self.trainer.test(model, datamodule=datamodule, verbose=False)
        report(probe.summary)
        if probe.folder:
            self.written.append(f"the test's results to {shown_path(probe.folder)}")

    def predict(self, model: PLanTS, datamodule: TimeSeriesDataModule) -> None:
        """Write the embeddings, and what the head says as tables and as a plot."""
        options = self.settings.options
        drawn = None if options.suggest else options.plot
        answers = any((options.answers, options.segments, drawn, options.explain))
        if is_folded(model):
            if not (answers or options.output or options.suggest):
                raise InputError("Say where the answers go, with --answers or --plot.")
        elif answers and self.probe is None:
            raise InputError(
                "There are no answers to give: the model was trained without labels or horizons."
            )
        elif self.probe and (answers or options.suggest):
            assert self.settings.checkpoint is not None
            training = cache(self.settings.training_data)
            self.probe.restore_head(self.settings.checkpoint, model.eval(), training)
            if shortfall := getattr(datamodule, "shortfall", None):
                self.probe.head = head_for(shortfall, self.probe, model, at_hand(training))
        self._write(model, datamodule)

    def next_command(self, typed: list[str]) -> str:
        """The one that usually follows this, whose flags were `typed`; empty if none does."""
        checkpoint = self.run.last_checkpoint if self.subcommand == "fit" else self.run.start
        return next_steps.after(self.settings, typed, self.model, self.probe, Path(str(checkpoint)))

    def _write(self, model: PLanTS, datamodule: TimeSeriesDataModule) -> None:
        assert self.writer is not None
        self.trainer.predict(model, datamodule=datamodule, return_predictions=False)
        self.written += self.writer.files

    def _scoring_probe(self) -> Probe:
        if self.probe is None:
            raise InputError("There is nothing to score without labels or horizons, and a probe.")
        return self.probe


def inspect(args: list[str]) -> Path:
    """Run `plants inspect`: print how --data is understood, and give the plot of its spectrum."""
    parser = ArgumentParser(prog="plants inspect", usage=usage("inspect"))
    parser.add_subclass_arguments(TimeSeriesDataModule, "data", required=True)
    parser.add_argument(
        "--plot", type=str, default="spectrum.png", help="Where to draw the spectrum."
    )
    if not asks_for_help(args):
        check_classes_are_named(args)
    options = parser.parse_args(args)
    check_suffix(options.plot, FIGURE_SUFFIXES)
    data = build_datamodule(options.data)
    # The description of a file holds the readers' remarks and warnings.
    with ongoing("Inspecting"), hiding_notes(isinstance(data, FileDataModule), logging.WARNING):
        description = inspection.describe(data)
    print(description)
    with ongoing("Drawing the spectrum"), atomic_path(path := unused_path(options.plot)) as partial:
        inspection.spectrum_figure(data).savefig(partial, dpi=110)
    return path


if __name__ == "__main__":
    main()
