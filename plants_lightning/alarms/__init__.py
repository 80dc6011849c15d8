"""Finding the events in a recording that its normal part does not hold."""

from .detector import EventDetector
from .events import Event
from .stream import AlarmStream

__all__ = ["AlarmStream", "Event", "EventDetector"]
