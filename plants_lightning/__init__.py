"""PLanTS: periodicity-aware self-supervised representations of multivariate time series."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import moves

if TYPE_CHECKING:  # `as` tells type checkers that a name is exported
    from .inference.streaming import Stream as Stream
    from .module import PLanTS as PLanTS
    from .objective.patches import Patches as Patches
    from .objective.terms import Term as Term
    from .predictor import Predictor as Predictor
    from .predictor import fit as fit
    from .predictor import load as load
    from .training.pretrained import from_pretrained as from_pretrained
    from .transformer import PLanTSTransformer as PLanTSTransformer
    from .tuning.module import FineTuner as FineTuner

__version__ = "0.2.0"
_HOMES = {
    "FineTuner": "tuning.module",
    "PLanTS": "module",
    "PLanTSTransformer": "transformer",
    "Patches": "objective.patches",
    "Predictor": "predictor",
    "Stream": "inference.streaming",
    "Term": "objective.terms",
    "fit": "predictor",
    "from_pretrained": "training.pretrained",
    "load": "predictor",
}
__all__ = list(_HOMES)
_SUBMODULES = ("callbacks", "datamodules", "estimators", "heads")

# A wheel holds datamodules, callbacks and cli inside this package; a checkout, beside it.
_PACKAGE = Path(__file__).resolve().parent
if not (_PACKAGE / "cli.py").exists():
    __path__.append(str(_PACKAGE.parent))
moves.keep_old_paths()


def __getattr__(name: str) -> Any:
    # Loading on use keeps aeon out of programs that only want the LightningModule.
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    if name in _SUBMODULES or name in moves.MOVES:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
