"""The values of the targets, some steps ahead."""

from dataclasses import replace

from plants_lightning.tasks.record import RECORDING_DEFAULTS, Cut, HoldoutRule, TaskRecord

FORECASTING = TaskRecord(
    "forecasting",
    uses_horizons=True,
    recording=True,
    holdout=HoldoutRule(Cut.TIME, val_fraction=0.2, test_fraction=0.2),
    recording_defaults=replace(
        RECORDING_DEFAULTS,
        model={**RECORDING_DEFAULTS.model, "embedding_scale": 0.2},
        epochs=0,  # the answers rest on the base model, so a large panel gains nothing by more
    ),
)
