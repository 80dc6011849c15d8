"""The public names of forecasts. Their code is in `tasks/`."""

from .tasks.forecasting.panel.backtests import Forecast
from .tasks.forecasting.panel.forecaster import PanelForecaster

__all__ = ["Forecast", "PanelForecaster"]
