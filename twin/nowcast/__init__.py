"""The next hour, as an ensemble, for any engine."""

from twin.nowcast.ensemble import Outlook, prepare_ensemble, simulate_ensemble
from twin.nowcast.forecast import Forecast, Nowcast, NowcastSettings, make_nowcast

__all__ = ["Forecast", "Nowcast", "NowcastSettings", "Outlook", "make_nowcast", "prepare_ensemble", "simulate_ensemble"]
