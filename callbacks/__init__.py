"""Lightning wiring around the heads: probes, the embedding writer and run checkpoints."""

from .checkpoint import LastCheckpoint
from .probe import Probe
from .task_probes import (
    AlarmProbe,
    AnomalyProbe,
    ClassificationProbe,
    ClusteringProbe,
    ForecastProbe,
    ImputationProbe,
    MultiLabelProbe,
    RegressionProbe,
    StateProbe,
    StepRegressionProbe,
)
from .writer import EmbeddingWriter

PROBES: dict[str, type[Probe]] = {
    probe.task: probe
    for probe in (
        ClassificationProbe,
        MultiLabelProbe,
        ForecastProbe,
        AlarmProbe,
        StateProbe,
        RegressionProbe,
        ClusteringProbe,
        ImputationProbe,
        StepRegressionProbe,
    )
}
__all__ = [
    "PROBES",
    "AlarmProbe",
    "AnomalyProbe",
    "ClassificationProbe",
    "ClusteringProbe",
    "EmbeddingWriter",
    "ForecastProbe",
    "ImputationProbe",
    "LastCheckpoint",
    "MultiLabelProbe",
    "Probe",
    "RegressionProbe",
    "StateProbe",
    "StepRegressionProbe",
]


def has_base_head(task: str) -> bool:
    """Whether the base model answers this task with no fit."""
    return task in PROBES and PROBES[task].base_head is not None
