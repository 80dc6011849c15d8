"""Keeping the module paths of earlier releases alive, for imports, configs and pickles."""

import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from types import ModuleType
from typing import Any

_PREFIX = "plants_lightning."

MOVES: dict[str, tuple[str, ...]] = {
    "allocator": ("command.allocator",),
    "answers.series": ("tasks.series.head",),
    "arguments": ("command.arguments", "command.words"),
    "augmentation": ("objective.warping",),
    "backbone": ("nn.backbone",),
    "batches": ("objective.batches",),
    "calibration": ("training.scaler_fitting",),
    "callbacks.anomaly": ("callbacks.task_probes",),
    "callbacks.classification": ("callbacks.task_probes",),
    "callbacks.forecasting": ("callbacks.task_probes",),
    "callbacks.multilabel": ("callbacks.task_probes",),
    "callbacks.plots": (
        "tasks.plots",
        "tasks.series.plots",
        "tasks.forecasting.plots",
        "tasks.anomaly.plots",
        "tasks.states.plots",
    ),
    "callbacks.pooled": ("callbacks.task_probes",),
    "callbacks.probe": ("callbacks.probe", "data.split"),
    "callbacks.report": ("tasks.report",),
    "callbacks.states": ("callbacks.task_probes",),
    "checkpoints": ("storage.checkpoints", "storage.migrations", "lightning_internals"),
    "console": ("command.console", "lightning_internals"),
    "convolution": ("nn.convolution",),
    "datamodules.anomalies": ("datamodules.public.anomaly_protocol",),
    "datamodules.array": ("datamodules.own.array",),
    "datamodules.download": ("datamodules.public.download",),
    "datamodules.ett": ("datamodules.public.ett",),
    "datamodules.file": ("datamodules.own.file",),
    "datamodules.folders": ("datamodules.public.folders",),
    "datamodules.har": ("datamodules.public.har",),
    "datamodules.har_layouts": ("datamodules.public.har_layouts",),
    "datamodules.holdout": ("datamodules.own.holdout",),
    "datamodules.nab": ("datamodules.public.nab",),
    "datamodules.ptbxl": ("datamodules.public.ptbxl",),
    "datamodules.ptbxl_labels": ("datamodules.public.ptbxl_labels",),
    "datamodules.published": ("datamodules.public.reading",),
    "datamodules.readers.archive": ("datamodules.readers.formats.archive",),
    "datamodules.readers.cells": ("datamodules.readers.table.cells", "datamodules.readers.dialect"),
    "datamodules.readers.columns": ("datamodules.readers.columns.assignment",),
    "datamodules.readers.delimited": ("datamodules.readers.formats.delimited",),
    "datamodules.readers.detector": ("datamodules.readers.columns.detector",),
    "datamodules.readers.formats": (
        "datamodules.readers.formats.file_format",
        "datamodules.readers.formats.format_table",
        "datamodules.readers.reading",
    ),
    "datamodules.readers.header": (
        "datamodules.readers.table.header",
        "datamodules.readers.table.delimiters",
    ),
    "datamodules.readers.labels": (
        "datamodules.readers.labels.spellings",
        "datamodules.readers.label_values",
    ),
    "datamodules.readers.numeric": ("datamodules.readers.table.numeric",),
    "datamodules.readers.numpy_files": ("datamodules.readers.formats.numpy_files",),
    "datamodules.readers.parquet": ("datamodules.readers.formats.parquet",),
    "datamodules.readers.records": ("datamodules.readers.formats.records",),
    "datamodules.readers.table": (
        "datamodules.readers.table.typed_table",
        "datamodules.readers.formats.format_table",
    ),
    "datamodules.readers.tabular": ("datamodules.readers.columns.rows_to_series",),
    "datamodules.readers.text": ("datamodules.readers.table.text",),
    "datamodules.readers.timeline": (
        "datamodules.readers.time.timeline",
        "datamodules.readers.time.gaps",
        "datamodules.readers.request",
    ),
    "datamodules.readers.timestamps": ("datamodules.readers.table.timestamps",),
    "datamodules.record_cache": ("datamodules.public.record_cache",),
    "datamodules.supplied": ("datamodules.own.supplied",),
    "datamodules.uea": ("datamodules.public.uea",),
    "datamodules.yahoo": ("datamodules.public.yahoo",),
    "defaults": ("training.defaults",),
    "encoders": ("nn.encoders",),
    "export": ("inference.export",),
    "files": ("storage.files",),
    "grid": ("data.time_grid",),
    "heads.anomaly": ("tasks.anomaly.readouts",),
    "heads.baselines": ("features.encoding",),
    "heads.calibrated_ridge": ("linear.calibrated_ridge",),
    "heads.changes": ("features.differences",),
    "heads.classification": ("tasks.series.readouts", "data.sampling"),
    "heads.clustering": ("tasks.clustering.k_means",),
    "heads.features": (
        "features.encoding",
        "features.pooling",
        "data.sampling",
        "data.steps",
        "tasks.states.readouts",
    ),
    "heads.filter_bank": ("features.filter_bank",),
    "heads.forecasting": ("tasks.forecasting.readouts",),
    "heads.lookback": ("tasks.forecasting.lookback",),
    "heads.metrics": ("tasks.metrics", "tasks.series.metrics", "tasks.anomaly.metrics"),
    "heads.multilabel": ("tasks.series.readouts",),
    "heads.ridge": ("linear.ridge",),
    "heads.state": ("storage.saved",),
    "heads.states": ("tasks.states.readouts",),
    "heads.tracks": ("tasks.forecasting.tracks", "tasks.forecasting.base_forecaster"),
    "inference": ("inference.embedder", "data.tensors"),
    "losses": ("objective.losses",),
    "networks": ("training.construction",),
    "objective": ("objective.weighted_sum", "objective.settings"),
    "periods": ("objective.periods",),
    "pooling": ("nn.pooling", "objective.patch_pooling"),
    "preparation": ("data.own_scale",),
    "runs": ("storage.run_folders", "command.inheritance"),
    "sampling": ("data.crops",),
    "scaling": ("nn.scaler",),
    "schedule": ("command.trainer_defaults",),
    "similarity": ("objective.similarity",),
    "statistics": ("data.channel_statistics",),
    "streaming": ("inference.streaming",),
    "tables": ("storage.output_tables",),
}
"""For each old module, the modules that now hold its names; the first holds most of them.

A module that is still there, but has lost some names, takes `moved_names` as its `__getattr__`.
"""

RENAMES: dict[str, str] = {
    "callbacks.plots.confusion": "confusion_figure",
    "datamodules.readers.timeline.Track": "TimedRows",
    "callbacks.plots.label_aurocs": "aurocs_by_class",
    "heads.changes.Changes": "FirstDifferences",
    "tables.Table": "OutputTable",
}


def current_path(module: str) -> str:
    """The full path that a module has now."""
    if module.startswith(_PREFIX) and (homes := MOVES.get(module.removeprefix(_PREFIX))):
        return _PREFIX + homes[0]
    return module


def moved_names(module: str) -> Callable[[str], Any]:
    """A `__getattr__` for an old module, or for a new one that has taken its path."""
    return partial(_find_name, module.removeprefix(_PREFIX))


def keep_old_paths() -> None:
    """Let `import` find the old modules."""
    sys.meta_path.insert(0, _OldModules())


def _find_name(old: str, name: str) -> Any:
    if not _belongs_to_import_system(old, name):
        current = RENAMES.get(f"{old}.{name}", name)
        for home in MOVES[old]:
            names = vars(import_module(_PREFIX + home))
            if current in names:
                return names[current]
    raise AttributeError(f"module {_PREFIX + old!r} has no attribute {name!r}")


def _belongs_to_import_system(old: str, name: str) -> bool:
    """It asks for names like __path__, and for a package's submodules before it loads them."""
    if name.startswith("__"):
        return True
    is_package = "__path__" in vars(sys.modules[_PREFIX + old])
    return is_package and find_spec(f"{_PREFIX}{old}.{name}") is not None


class _OldModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if current_path(name) == name:
            return None
        # A new module may have taken the path. A mere folder, like a checkout's runs/, has not.
        found = PathFinder.find_spec(name, path)
        return None if found and found.has_location else ModuleSpec(name, self)

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.removeprefix(_PREFIX)
        if len(MOVES[old]) == 1 and not any(name.startswith(f"{old}.") for name in RENAMES):
            # The very same module, so that patching it or importing * from it works as before.
            sys.modules[module.__name__] = import_module(current_path(module.__name__))
        else:
            module.__getattr__ = moved_names(module.__name__)  # type: ignore[method-assign]
