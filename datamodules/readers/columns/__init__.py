"""Finding the role of each column of a table, and making series of its rows."""

from plants_lightning.moves import moved_names

__getattr__ = moved_names(__name__)
