"""The classes that any checkpoint may build."""

from typing import Any

from plants_lightning.moves import current_path

# None of these runs code that an argument names, or writes outside the run's folder.
_HARMLESS_CLASSES = {
    "plants_lightning.datamodules": (
        "CMAPSSDataModule",
        "ETTDataModule",
        "FileDataModule",
        "HARDataModule",
        "NABDataModule",
        "PTBXLDataModule",
        "SKABDataModule",
        "SyntheticDataModule",
        "TSBADDataModule",
        "UEADataModule",
        "YahooDataModule",
    ),
    "plants_lightning.callbacks": (
        "AlarmProbe",
        "AnomalyProbe",
        "ClassificationProbe",
        "ClusteringProbe",
        "ForecastProbe",
        "ImputationProbe",
        "MultiLabelProbe",
        "RegressionProbe",
        "StateProbe",
        "StepRegressionProbe",
    ),
    "plants_lightning.callbacks.progress": ("StepBar",),
    "plants_lightning.nn.encoders": ("DilatedEncoder",),
    "lightning.pytorch.callbacks": (
        "DeviceStatsMonitor",
        "EarlyStopping",
        "GradientAccumulationScheduler",
        "LearningRateMonitor",
        "ModelCheckpoint",
        "ModelSummary",
        "RichModelSummary",
        "RichProgressBar",
        "TQDMProgressBar",
        "Timer",
    ),
    "lightning.pytorch.cli": ("ReduceLROnPlateau",),
    "torch.optim": (
        "ASGD",
        "Adadelta",
        "Adafactor",
        "Adagrad",
        "Adam",
        "AdamW",
        "Adamax",
        "LBFGS",
        "NAdam",
        "RAdam",
        "RMSprop",
        "Rprop",
        "SGD",
    ),
    # Not those that are made of functions or of other schedulers.
    "torch.optim.lr_scheduler": (
        "ConstantLR",
        "CosineAnnealingLR",
        "CosineAnnealingWarmRestarts",
        "CyclicLR",
        "ExponentialLR",
        "LinearLR",
        "MultiStepLR",
        "OneCycleLR",
        "PolynomialLR",
        "StepLR",
    ),
}


def harmless_class(named: Any) -> str | None:
    """The path by which to import a class that any checkpoint may build, else None."""
    module, _, name = str(named).rpartition(".")
    module = current_path(module)
    for package, names in _HARMLESS_CLASSES.items():
        if name in names and (not module or f"{module}.".startswith(f"{package}.")):
            return f"{package}.{name}"
    return None
