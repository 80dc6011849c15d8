"""Cutting recordings into recurring states without labels."""

from .finder import StateFinder

__all__ = ["StateFinder"]
