"""The inflows and turning shares of the coming hour: the window's fit, steered by the statistical forecast."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from twin.engines import AnyArray, Conditions, Parameters
from twin.estimation import Calibrator, Fit
from twin.forecasting.disruptions import Disruptions
from twin.forecasting.settings import NowcastSettings
from twin.learning.usual import UsualRoad
from twin.measurements import COMING, COUNT, HORIZON, INTERVAL, PAST, Calendar, mean_known, or_else
from twin.network.trips import at_entrances, in_step
from twin.screening.noise import count_variance
from twin.statistics import ScreenedWindow

_MEMORY = 0.6  # each interval of the window counts this much less than the one after it
_MOST_RAISED = 4.0
_FORECAST_VARIANCE = 0.25  # of an expected count, over that of a single reading
_FEW = 20.0  # vehicles added to both sides of a ratio


class Steering(NamedTuple):
    """What the statistical forecast asks of the simulation."""

    expected: Float[np.ndarray, "horizon detectors"]  # real vehicles; NaN at a detector that has no say
    has_profiles: bool  # most detectors have, so each road's usual flow is known


def coming_hour(
    usual: UsualRoad,
    fit: Fit,
    readings: ScreenedWindow,
    disruptions: Disruptions,
    calendar: Calendar,
    trip_rates: Float[np.ndarray, "window+horizon origins destinations"] | None,
    settings: NowcastSettings,
) -> Parameters:
    """`trip_rates` are the demand table's, where drivers have destinations."""
    calibrator, traffic = usual.calibrator, np.stack([mean_known(readings.unbiased.by_quantity()[-2:])] * HORIZON)
    steering = Steering(expected=np.full((HORIZON, len(readings.gains)), np.nan), has_profiles=False)
    if settings.is_steered:
        steering = _steering(calibrator, readings, disruptions)
        traffic = or_else(readings.expected_traffic, traffic)
    conditions = usual.conditions(disruptions.conditions(COMING, calendar), traffic, calendar.rows(COMING))
    if trip_rates is None:
        parameters = _by_turning_shares(calibrator, fit, steering, conditions)
    else:
        rates = trip_rates * np.asarray(fit.carried.pair_factor)
        inflow = _by_demand_table(calibrator, fit, steering, rates, counted=readings.unbiased.counts)
        parameters = Parameters(fit.parameters.links, inflow, conditions, rates[COMING])
    return parameters._replace(class_shares=held_for_hour(fit.parameters.class_shares))


def held_for_hour(by_interval: AnyArray | None) -> np.ndarray | None:
    return None if by_interval is None else np.stack([np.asarray(by_interval)[-1]] * HORIZON)


def _steering(calibrator: Calibrator, readings: ScreenedWindow, disruptions: Disruptions) -> Steering:
    network, has_say = calibrator.network, readings.has_profile
    if network.trips is None:
        # With no profile, only a detector at an entrance knows more of the coming hour than the simulation does.
        has_say = has_say | np.isin(np.arange(len(has_say)), calibrator.inflows.detector)
    has_say = has_say & ~disruptions.is_disturbed_now[network.detectors.link]
    return Steering(
        expected=np.where(has_say, readings.statistical[:, COUNT] / readings.gains, np.nan),
        has_profiles=bool(readings.has_profile.mean() > 0.5),
    )


def _by_turning_shares(calibrator: Calibrator, fit: Fit, steering: Steering, conditions: Conditions) -> Parameters:
    """Change the window's fit as little as takes the detectors to what is expected, by `FlowBalance.shift`.

    The rise or fall that they share applies to every entrance, so one with no detector follows the day too.
    """
    links, inflow = fit.parameters.links, _lately(fit.parameters.inflow)
    level, steers = _lately(fit.observed.detector_count), np.isfinite(steering.expected).all(axis=0)
    growth = _growth(steering.expected, level, steers)[:, None]
    variance = np.where(steers, _FORECAST_VARIANCE * count_variance(level), np.inf)
    shift = calibrator.balance.shift(links, inflow, wanted=steering.expected / growth, variance=variance)
    # A road that usually carries this much at this time can carry it, whatever held it back in the last half hour.
    needed = np.clip(
        steering.has_profiles * growth * shift.counts / (INTERVAL * np.asarray(links.capacity)), 1.0, _MOST_RAISED
    )
    factor = np.where(conditions.capacity_factor == 1, needed, conditions.capacity_factor)
    conditions = conditions._replace(
        capacity_factor=factor.astype(np.float32),
        choice_shift=shift.choice_weight.astype(np.float32),
        exit_shift=shift.exit_weight.astype(np.float32),
    )
    return Parameters(links, (growth * inflow * np.exp(shift.log_inflow)).astype(np.float32), conditions)


def _by_demand_table(
    calibrator: Calibrator,
    fit: Fit,
    steering: Steering,
    rates: Float[np.ndarray, "window+horizon origins destinations"],
    *,
    counted: Float[np.ndarray, "window detectors"],
) -> Float[np.ndarray, "horizon entrances"]:
    """The window's inflows go on as the table does, and then as the detectors expect. Drivers choose the routes."""
    table, inflow = at_entrances(calibrator.network, rates.sum(axis=2)), _lately(fit.parameters.inflow)
    coming = in_step(inflow, _lately(table[PAST]), table[COMING])
    level = _lately(or_else(counted, mean_known(counted)))
    steers = np.isfinite(steering.expected).all(axis=0) & np.isfinite(level)
    if steers.any():
        total = _growth(steering.expected, level, steers) * inflow.sum()
        coming *= (total / np.maximum(coming.sum(axis=1), 1e-6))[:, None]
        own = np.column_stack([steering.expected, np.full(HORIZON, np.nan)])[:, calibrator.inflows.detector] / INTERVAL
        coming = or_else(own.clip(0), coming)
    return coming.astype(np.float32)


def _growth(expected: np.ndarray, level: np.ndarray, steers: Bool[np.ndarray, " detectors"]) -> np.ndarray:
    """In each interval, the expected total over the latest."""
    return (expected[:, steers].sum(axis=1) + _FEW) / (level[steers].sum() + _FEW)


def _lately(values: AnyArray) -> np.ndarray:
    return np.average(np.asarray(values), axis=0, weights=_MEMORY ** np.arange(len(values))[::-1])
