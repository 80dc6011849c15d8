"""Putting series in time order, and on one time step."""
