"""Filling the gaps in series, with the base model."""
