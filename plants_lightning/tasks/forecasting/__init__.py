"""Forecasts: how they are made, scored and drawn."""
