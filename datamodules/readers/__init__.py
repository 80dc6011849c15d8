"""Readers of data files. They need neither torch nor Lightning."""
