"""From the bytes of a file to a `Table`, whose cells are read as numbers, times or text."""

from plants_lightning.moves import moved_names

__getattr__ = moved_names(__name__)
