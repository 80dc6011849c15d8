"""What the tests leave out of the costs that every command or fit pays.

They hold in the tests' own process and in its forks, but not under `run_python`. The fixtures
`real_sizes` and `rendered` take them back for a test.
"""

import pkgutil
from contextlib import ExitStack, suppress
from functools import cache
from unittest.mock import patch

from matplotlib.figure import Figure
from sklearn.ensemble import ExtraTreesClassifier


def _few_trees(_, **settings):
    return ExtraTreesClassifier(20, **settings)


_SMALL_SIZES = {
    "plants_lightning.tasks.states.baselines.ExtraTreesClassifier": _few_trees,
    "plants_lightning.features.filter_bank._SCALES": 3,
    "plants_lightning.tasks.anomaly.metrics._VUS_BUFFERS": (5, 15),
    "plants_lightning.tasks.step_regression.boosting._TREES": 25,
}
REAL_SIZES = {name: pkgutil.resolve_name(name) for name in _SMALL_SIZES}
REAL_SAVEFIG = Figure.savefig


def patched(values):
    """Sets each dotted name at once, and restores it at the end of a `with` block."""
    stack = ExitStack()
    for name, value in values.items():
        stack.enter_context(patch(name, value))
    return stack


def take_shortcuts():
    blank = {"matplotlib.figure.Figure.savefig": _save_a_blank}
    return patched(_SMALL_SIZES | blank | _library_caches())


def _save_a_blank(figure, *args, **kwargs):
    """Figures are built, but laying them out and rendering them takes far longer."""
    REAL_SAVEFIG(Figure(figsize=(0.1, 0.1)), *args, **kwargs)


def _library_caches():
    """They change no result, so each is simply left out for a release that lacks its function."""
    caches = {
        # Every Trainer searches all the installed packages for callbacks.
        "lightning.fabric.utilities.registry.entry_points": cache,
        "jsonargparse._subcommands.find_action_and_subcommand": _kept_on_the_parser,
        "jsonargparse._core.find_action_and_subcommand": _kept_on_the_parser,
    }
    found = {}
    for name, cached in caches.items():
        with suppress(AttributeError, ImportError):
            found[name] = cached(pkgutil.resolve_name(name))
    return found


def _kept_on_the_parser(find):
    """A parser goes through all its hundreds of flags each time that it looks one up."""

    def find_once(parser, dest, exclude=None):
        if getattr(parser, "_subparsers", None):  # which may have gained flags meanwhile
            return find(parser, dest, exclude)
        known, key = vars(parser).setdefault("_found", {}), (dest, exclude, len(parser._actions))
        if key not in known:
            known[key] = find(parser, dest, exclude)
        return known[key]

    return find_once
