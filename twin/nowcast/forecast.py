"""From an ensemble to a forecast with bands."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from jaxtyping import Float
from pydantic import Field

from twin.engines import LinkParameters, Observables, Parameters, State
from twin.engines.laws import link_speed
from twin.nowcast.ensemble import Outlook
from twin.section import Section

_BAND = 1.2816  # standard deviations either side that hold 80% of a normal distribution
_MEMORY = 0.6  # each interval of the window counts this much less than the one after it


class NowcastSettings(Section):
    members: Annotated[int, Field(ge=8, multiple_of=8)] = 16
    """Runs in the ensemble, a multiple of 8."""
    budget_s: Annotated[float, Field(gt=0)] = 45.0
    """Seconds after which the stage makes do with the members it has."""


@dataclass(frozen=True)
class Forecast:
    count: Float[np.ndarray, "intervals places"]
    count_low: Float[np.ndarray, "intervals places"]
    count_high: Float[np.ndarray, "intervals places"]
    speed: Float[np.ndarray, "intervals places"]  # m/s


@dataclass(frozen=True)
class Nowcast:
    detectors: Forecast
    links: Forecast


def look_ahead(fitted: Parameters, state: State, intervals: int) -> Outlook:
    """Demand holds at its recent level."""
    inflow = np.asarray(fitted.inflow)
    level = np.average(inflow, axis=0, weights=_MEMORY ** np.arange(len(inflow))[::-1])
    return Outlook(fitted._replace(inflow=np.tile(level, (intervals, 1)).astype(np.float32)), state)


def make_nowcast(
    ensemble: Observables, links: LinkParameters, residual: Float[np.ndarray, "intervals detectors"]
) -> Nowcast:
    """Summarise the members. `residual` is the fit's count error over the window, NaN where nothing was measured."""
    bias = np.nansum(residual, axis=0) / np.maximum(np.isfinite(residual).sum(axis=0), 1)
    return Nowcast(
        detectors=_forecast(np.asarray(ensemble.detector_count), np.asarray(ensemble.detector_speed), bias),
        links=_forecast(np.asarray(ensemble.link_count), link_speed(ensemble, links), 0.0),
    )


def _forecast(count: np.ndarray, speed: np.ndarray, bias: np.ndarray | float) -> Forecast:
    """The band adds three errors: the members' spread, the randomness of real arrivals, and the fit's own bias."""
    mean = np.maximum(count.mean(axis=0), 0.0)
    half_width = _BAND * np.sqrt(count.var(axis=0, ddof=1) + mean + np.square(bias))
    return Forecast(mean, np.maximum(mean - half_width, 0.0), mean + half_width, speed.mean(axis=0))
