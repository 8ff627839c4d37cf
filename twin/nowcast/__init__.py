"""The next hour, as an ensemble, for any engine."""

from twin.nowcast.ensemble import Outlook, prepare_ensemble, simulate_ensemble
from twin.nowcast.forecast import Forecast, Nowcast, NowcastSettings, look_ahead, make_nowcast

__all__ = [
    "Forecast",
    "Nowcast",
    "NowcastSettings",
    "Outlook",
    "look_ahead",
    "make_nowcast",
    "prepare_ensemble",
    "simulate_ensemble",
]
