"""Lightning wiring around the heads: probes, the embedding writer and run checkpoints."""

from .checkpoint import LastCheckpoint
from .probe import Probe
from .task_probes import (
    AlarmProbe,
    AnomalyProbe,
    ClassificationProbe,
    ClusteringProbe,
    ForecastProbe,
    MultiLabelProbe,
    RegressionProbe,
    StateProbe,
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
    "LastCheckpoint",
    "MultiLabelProbe",
    "Probe",
    "RegressionProbe",
    "StateProbe",
]
