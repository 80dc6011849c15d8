"""Forecasts with intervals for one series or a panel, each series on its own scale."""

from .backtests import Forecast
from .forecaster import PanelForecaster

__all__ = ["Forecast", "PanelForecaster"]
