"""PLanTS on aeon's base classes. These take aeon's (n, channels, time)."""

from .clusterer import PLanTSClusterer

__all__ = ["PLanTSClusterer"]
