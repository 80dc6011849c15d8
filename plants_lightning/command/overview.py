"""`plants --help` and `plants --version`, which must not wait for PyTorch to load."""

from collections.abc import Sequence

from plants_lightning import __version__

DESCRIPTION = "Learn embeddings of time series without labels, and apply them to new data."
COMMANDS = {
    "inspect": "Show how a dataset is understood.",
    "fit": "Pretrain a model, and fine-tune it if there are labels.",
    "validate": "Score a model on the validation data.",
    "test": "Score a model on the test data, beside its controls.",
    "predict": "Write embeddings, and classes, forecasts, alarms or states.",
}


def exit_with_overview(args: Sequence[str]) -> None:
    """If the arguments ask for the version or the list of commands, print that and exit."""
    if list(args[:1]) == ["--version"]:
        print(f"plants {__version__}")
    elif list(args[:1]) in (["--help"], ["-h"]):
        print(f"usage: plants [--help] [--version] COMMAND ...\n\n{DESCRIPTION}\n\ncommands:")
        for name, purpose in COMMANDS.items():
            print(f"  {name:<10}{purpose}")
        print("\nFor the flags of a command, run: plants COMMAND --help")
    else:
        return
    raise SystemExit(0)
