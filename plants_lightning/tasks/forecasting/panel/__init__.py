"""Forecasts with intervals for one series or a panel, each series on its own scale."""
