"""The public names of alarms. Their code is in `tasks/`."""

from .tasks.anomaly.detector import EventDetector
from .tasks.anomaly.events import Event
from .tasks.anomaly.stream import AlarmStream

__all__ = ["AlarmStream", "Event", "EventDetector"]
