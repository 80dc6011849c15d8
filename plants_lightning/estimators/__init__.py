"""PLanTS on aeon's base classes. These take aeon's (n, channels, time)."""

from .clusterer import PLanTSClusterer
from .supervised import PLanTSClassifier, PLanTSRegressor

__all__ = ["PLanTSClassifier", "PLanTSClusterer", "PLanTSRegressor"]
