"""Reading labels from arrays, columns and annotations."""

from plants_lightning.moves import moved_names

__getattr__ = moved_names(__name__)
