"""The public names of states without labels. Their code is in `tasks/`."""

from .tasks.states.segmentation.finder import StateFinder

__all__ = ["StateFinder"]
