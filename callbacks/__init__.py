"""Lightning wiring around the heads: probes, the embedding writer and run checkpoints."""

from .alarms import AlarmProbe
from .anomaly import AnomalyProbe
from .checkpoint import LastCheckpoint
from .classification import ClassificationProbe
from .clustering import ClusteringProbe
from .forecasting import ForecastProbe
from .multilabel import MultiLabelProbe
from .probe import Probe
from .regression import RegressionProbe
from .states import StateProbe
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
