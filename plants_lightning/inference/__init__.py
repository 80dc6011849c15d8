"""Embedding with a trained model: in bounded chunks, as a stream, or exported."""

from plants_lightning.moves import moved_names

__getattr__ = moved_names(__name__)
