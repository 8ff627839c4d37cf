"""The inflows and turning shares that drive the coming hour."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float, Int

from twin.engines import Conditions, LinkParameters, Parameters
from twin.measurements import HORIZON, INTERVAL, WINDOW, mean_known, or_else
from twin.network import Network
from twin.network.trips import at_entrances, in_step

_MEMORY = 0.6  # each interval of the window counts this much less than the one after it
_MOST_RAISED = 4.0
# A whole platoon turning off holds up the road behind it as single vehicles would not, unless the way out is ample.
_EXIT_HEADROOM = 2.0
_FEW = 20.0  # vehicles

Shifter = Callable[[LinkParameters, np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, ...]]


def capacity_headroom(network: Network, has_profile: Bool[np.ndarray, " detectors"]) -> Float[np.ndarray, " links"]:
    """The least capacity of each link over its expected flow. Without profiles there is no such flow, and no least."""
    leads_out = network.turns.is_exit.sum(axis=0) == network.turns.exists.sum(axis=0)
    return np.where(leads_out, _EXIT_HEADROOM, 1.0) * (has_profile.mean() > 0.5)


def drive_hour(
    fitted: Parameters,
    simulated: Float[np.ndarray, "window detectors"],
    expected: Float[np.ndarray, "horizon detectors"],
    steers: Bool[np.ndarray, " detectors"],
    headroom: Float[np.ndarray, " links"],
    conditions: Conditions,
    shift: Shifter,
) -> Parameters:
    """Start from the window's fit, and change it as little as takes the detectors that `steers` to what is `expected`.

    The rise or fall that they share applies to every entrance, so one with no detector follows the day too.
    """
    inflow, level = _lately(np.asarray(fitted.inflow)), _lately(simulated)
    steers = steers & np.isfinite(expected).all(axis=0)
    common = (expected[:, steers].sum(axis=1, keepdims=True) + _FEW) / (level[steers].sum() + _FEW)
    variance = np.where(steers, (1 + level + (0.04 * level) ** 2) / 4, np.inf)
    log_inflow, choice, leaving, count = shift(fitted.links, inflow, expected / common, variance)
    coming = (common * inflow * np.exp(log_inflow)).astype(np.float32)
    # A road that usually carries this much at this time can carry it, whatever held it back in the last half hour.
    needed = np.maximum(headroom * common * count / (INTERVAL * np.asarray(fitted.links.capacity)), 1.0)
    factor = np.where(conditions.capacity_factor == 1, np.minimum(needed, _MOST_RAISED), conditions.capacity_factor)
    conditions = conditions._replace(
        capacity_factor=factor.astype(np.float32),
        choice_shift=choice.astype(np.float32),
        exit_shift=leaving.astype(np.float32),
    )
    return Parameters(fitted.links, coming.reshape(HORIZON, -1), conditions)


def drive_trips(
    network: Network,
    fitted: Parameters,
    rates: Float[np.ndarray, "window+horizon origins destinations"],
    counted: Float[np.ndarray, "window detectors"],
    expected: Float[np.ndarray, "horizon detectors"],
    entrance_detector: Int[np.ndarray, " entrances"],
    conditions: Conditions,
) -> Parameters:
    """The window's inflows go on as the demand table does, and then as the detectors' profiles say.

    `expected` is NaN for a detector with no profile. Routes are left to the drivers.
    """
    table = at_entrances(network, rates.sum(axis=2))
    inflow = _lately(np.asarray(fitted.inflow))
    coming = in_step(inflow, _lately(table[:WINDOW]), table[WINDOW:])
    level = _lately(or_else(counted, mean_known(counted)))
    if (steers := np.isfinite(expected).all(axis=0) & np.isfinite(level)).any():
        growth = (expected[:, steers].sum(axis=1) + _FEW) / (level[steers].sum() + _FEW)
        coming *= (growth * inflow.sum() / np.maximum(coming.sum(axis=1), 1e-6))[:, None]
        own = np.column_stack([expected, np.full(HORIZON, np.nan)])[:, entrance_detector] / INTERVAL
        coming = or_else(own.clip(0), coming)
    return Parameters(fitted.links, coming.astype(np.float32), conditions, rates[WINDOW:])


def _lately(values: np.ndarray) -> np.ndarray:
    return np.average(values, axis=0, weights=_MEMORY ** np.arange(len(values))[::-1])
