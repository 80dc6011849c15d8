"""Downstream heads: plain objects that turn an encoder and a few labels into answers."""

from .anomaly import AnomalyDetector
from .classification import Classifier
from .clustering import SeriesClusters
from .features import Encoder
from .forecasting import EmbeddingRidge, Forecaster
from .lookback import LinearForecaster
from .multilabel import MultiLabelClassifier
from .neighbours import Neighbours
from .regression import Regressor
from .states import StateClassifier, StateClusters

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
