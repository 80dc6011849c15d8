"""The training objective: periods, patches, and the loss terms on them."""

from plants_lightning.moves import moved_names

__getattr__ = moved_names(__name__)
