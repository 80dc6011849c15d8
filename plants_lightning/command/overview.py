"""The short help and the version, which must not wait for PyTorch to load."""

from collections.abc import Sequence

from plants_lightning import __version__

DESCRIPTION = "Learn embeddings of time series without labels, and apply them to new data."
COMMANDS = {
    "inspect": "Show how a dataset is understood.",
    "fit": "Pretrain a model, and fine-tune it if there are labels.",
    "validate": "Score a model on the validation data.",
    "test": "Score a model on the test data, beside its controls.",
    "predict": "Write embeddings, and classes, forecasts, filled gaps, alarms or states.",
    "embed": "Write the embeddings of a file, pretraining on it unless a model is given.",
    "similar": "List the series of a file that are most like a given one.",
}
_EMBEDDING = {
    "--ckpt_path FILE": "The last.ckpt of a run. Unset, a new run pretrains on PATH.",
    "--trainer.max_steps STEPS": "How long it pretrains. Unset, it follows the data.",
    "--data.id_column NAME": "The column that tells series apart, if it is not found.",
}
_SCORING = {
    "--ckpt_path FILE": "The last.ckpt of a run. Its data is read again.",
    "--trainer.devices N": "How many GPUs or processes share the work.",
}
_MAIN_FLAGS = {
    "inspect": {
        "--data.id_column NAME": "The column that tells series apart, if it is not found.",
        "--data.time_column NAME": "That of the times, if it is not found.",
        "--plot FILE": "Where to draw the spectrum. Unset, in spectrum.png.",
    },
    "validate": _SCORING,
    "test": {
        **_SCORING,
        "--data.test_path PATH": "Score the run's answers on a whole new file.",
        "--from_scratch true": "Also train the encoder on the labels alone, as a control.",
    },
    "fit": {
        "--data.label_column NAME": "Learn the classes, label sets or states in this column.",
        "--data.target_column NAME": "Learn to predict the number in this column.",
        "--data.horizons STEPS": "Learn to forecast this many steps ahead.",
        "--data.normal_steps STEPS|all": "Learn to raise alarms, from normal first steps.",
        "--data.task NAME": "Give states or clustering, to find them without labels.",
        "--data.id_column NAME": "The column that tells series apart, if it is not found.",
        "--data.unlabelled_path PATH": "More series to pretrain on.",
        "--then_test true": "Score held-out data, beside the controls.",
        "--folds K": "Cross-validate, by group where there are groups.",
        "--trainer.default_root_dir DIR": "Where the run is saved. Unset, in runs.",
        "--trainer.max_steps STEPS": "How long to pretrain. Unset, it follows the data.",
        "--trainer.devices N": "How many GPUs or processes to train on.",
        "--pretrained FILE": "Start from the weights of another run.",
        "--ckpt_path FILE": "Resume a run from its last.ckpt.",
        "--config NAME|FILE": "Take settings from a shipped config, or from your own.",
    },
    "predict": {
        "--ckpt_path FILE": "The last.ckpt of a run. Unset, the base model answers.",
        "--data.horizons STEPS": "With no fit, forecast this many steps ahead.",
        "--data.task imputation": "With no fit, fill the gaps.",
        "--answers FILE": "Write classes, numbers, forecasts, alarms or states.",
        "--segments FILE": "Write each event, or each run of one state.",
        "--plot FILE": "Draw the series with their answers.",
        "--window STEPS": "Answer for each window of a long recording.",
        "--suggest FILE": "Write what is most worth labelling next.",
        "--explain FILE": "Write what each answer rests on.",
        "--output FILE": "Write the embeddings.",
    },
    "embed": {
        "--output FILE": "A .npz, .csv or .parquet file. Unset, embeddings.npz.",
        "--pooling max|mean|none": "Over time. Unset, none for recordings and else max.",
        **_EMBEDDING,
    },
    "similar": {
        "--to ID": "The series to compare the others with.",
        "--count N": "How many to list. Unset, 10.",
        "--output FILE": "Also write the list, as .csv or .parquet.",
        **_EMBEDDING,
    },
}


def usage(command: str) -> str:
    """How a command is called, in one line."""
    return f"plants {command} [PATH] [FLAG VALUE]..."


def short_help(command: str) -> str:
    """A command's main flags, and the way to the others."""
    return "\n".join(
        [
            f"usage: {usage(command)}\n\n{COMMANDS[command]}\n",
            "PATH is a file or folder of series.\n\nThe main flags:",
            *(f"  {flag:<32}{purpose}" for flag, purpose in _MAIN_FLAGS[command].items()),
            f"\nFor how PATH is read, run: plants {command} --data.help FileDataModule",
            f"For all others, run: plants {command} --help all",
        ]
    )


def exit_with_overview(args: Sequence[str]) -> None:
    """If the arguments ask for the version or a short help, print that and exit."""
    if list(args[:1]) == ["--version"]:
        print(f"plants {__version__}")
    elif list(args[:1]) in (["--help"], ["-h"]):
        print(f"usage: plants [--help] [--version] COMMAND ...\n\n{DESCRIPTION}\n\ncommands:")
        for name, purpose in COMMANDS.items():
            print(f"  {name:<10}{purpose}")
        print("\nFor the flags of a command, run: plants COMMAND --help")
    elif args and args[0] in COMMANDS and {"--help", "-h"} & set(args) and args[-1] != "all":
        print(short_help(args[0]))
    else:
        return
    raise SystemExit(0)
