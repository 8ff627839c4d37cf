"""Fits the simulation of the coming hour to the statistical forecast, so that plans are judged on a true hour."""

from twin.estimation.adjustments import Adjustments
from twin.estimation.hour_fit import HourProblem, fit_hour
from twin.estimation.observations import HourObservations, density_now, observations_of

__all__ = ["Adjustments", "HourObservations", "HourProblem", "density_now", "fit_hour", "observations_of"]
