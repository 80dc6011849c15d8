"""The simple detector that ours is compared with."""

import numpy as np

from .detector import EventDetector
from .measures import Measure, Reading, nearest_measure

_WINDOW = 64


class NearestRawWindows(EventDetector):
    """Scores by the distance from each window of 64 raw steps to the nearest normal one."""

    def _fit_measures(self, normal: Reading) -> list[Measure]:
        every_channel = np.ones(normal.values.shape[1], np.float32)
        return [nearest_measure(normal, self.causal, _WINDOW, _WINDOW, every_channel)]
