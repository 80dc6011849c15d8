"""The public names of the plain heads. Their code is in `tasks/`."""

from plants_lightning.features.encoding import Encoder
from plants_lightning.tasks.anomaly.readouts import AnomalyDetector
from plants_lightning.tasks.clustering.k_means import SeriesClusters
from plants_lightning.tasks.clustering.neighbours import Neighbours
from plants_lightning.tasks.forecasting.lookback import LinearForecaster
from plants_lightning.tasks.forecasting.readouts import EmbeddingRidge, Forecaster
from plants_lightning.tasks.series.readouts import Classifier, MultiLabelClassifier, Regressor
from plants_lightning.tasks.states.readouts import StateClassifier, StateClusters

__all__ = [
    "AnomalyDetector",
    "Classifier",
    "EmbeddingRidge",
    "Encoder",
    "Forecaster",
    "LinearForecaster",
    "MultiLabelClassifier",
    "Neighbours",
    "Regressor",
    "SeriesClusters",
    "StateClassifier",
    "StateClusters",
]
