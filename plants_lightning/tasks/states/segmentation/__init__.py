"""Cutting recordings into recurring states without labels."""
